"""The count of work, and its independence of what is remembered."""

from dppcore.support.memo import remembered, remembering
from dppcore.support.work import allowing, spend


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

    @remembered
    def costly(subject):
        calls.append(subject)
        spend(1)
        spend(2)

    with remembering():
        costly("kernel")
        with allowing(2) as work:
            costly("kernel")
    assert (len(calls), work.spent, work.refused) == (1, 1, 2)
