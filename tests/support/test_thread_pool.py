"""The pool of threads that methods share."""

import threading

import pytest
from threadpoolctl import threadpool_limits

from dppcore.support.progress import listening
from dppcore.support.threads import available_threads
from dppcore.toolkit import ThreadPool, report_progress


@pytest.fixture
def pool():
    pool = ThreadPool()
    pool.size = 2  # whatever BLAS allows here
    return pool


def test_tasks_run_side_by_side_with_one_blas_thread_and_report_progress(pool):
    both, reports, before = threading.Barrier(2, timeout=60), [], available_threads()

    def task(fraction):
        both.wait()
        report_progress(fraction)
        return fraction, available_threads(), ThreadPool(4).size

    with pool, listening(reports.append):
        assert list(pool.map(task, [0.25, 0.5])) == [(0.25, 1, 1), (0.5, 1, 1)]
    assert (sorted(reports), available_threads()) == ([0.25, 0.5], before)


def test_a_map_inside_a_task_or_after_the_block_needs_no_thread(pool):
    with pool:
        assert list(pool.map(lambda n: sum(pool.map(abs, range(-n, 0))), [2, 3, 4])) == [3, 6, 10]
    assert list(pool.map(lambda _: threading.get_ident(), [0])) == [threading.get_ident()]


def test_an_error_is_raised_and_no_thread_is_left(pool):
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError), pool:
        list(pool.map(lambda x: 1 / x, range(100)))
    assert set(threading.enumerate()) <= before


def test_the_users_limit_holds():
    with threadpool_limits(1):
        assert ThreadPool(4).size == 1
