"""The count of work, and its independence of what is remembered."""

from dppcore.support.memo import remembering
from dppcore.support.progress import listening
from dppcore.support.work import allowing, spend
from dppcore.toolkit import cached_per_call, report_progress, work_step


def test_a_block_ends_before_the_step_that_it_cannot_afford():
    taken = []
    with allowing(3.5) as work:
        for step in (1, 2, 4, 8):
            spend(step)
            taken.append(step)
    assert (taken, work.spent, work.refused) == ([1, 2], 3, 4)


def test_an_inner_block_counts_for_the_outer_one_and_can_be_ended_by_it():
    reached = []
    with allowing(5) as outer:
        with allowing(2):
            spend(2)
            spend(100)
        reached.append("second")
        with allowing(10) as inner:
            spend(4)
        reached.append("end")
    assert (reached, outer.spent, outer.refused, inner.refused) == (["second"], 2, 4, 0)


def test_a_remembered_result_counts_as_if_it_were_computed():
    calls = []

    @cached_per_call
    def costly(subject):
        calls.append(subject)
        spend(1)
        spend(2)

    with remembering():
        costly("kernel")
        with allowing(2) as work:
            costly("kernel")
    assert (len(calls), work.spent, work.refused) == (1, 1, 2)


def test_a_step_is_counted_before_it_runs_and_with_no_label_hides_its_progress():
    reports = []
    with allowing(3) as work, listening(reports.append):
        for label, fraction in ((None, 0.1), ("second", 0.2), ("third", 0.3)):
            with work_step(label, 1.25):
                report_progress(fraction)
    assert (reports, work.spent, work.refused) == ([0.2], 2.5, 1.25)
