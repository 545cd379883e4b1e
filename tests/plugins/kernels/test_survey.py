import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dppcore as dpp
from dppcore_survey import design, design_variance, horvitz_thompson
from laws import assert_mean, assert_subset_law, marginal_law

RANDOM = np.random.default_rng(0)


@st.composite
def small_designs(draw):
    sizes = draw(
        st.lists(
            st.sampled_from([0, 1, 1, 2, 30]) | st.floats(0.1, 10), min_size=3, max_size=8
        ).filter(lambda s: np.count_nonzero(s) >= 2)
    )
    n = draw(st.integers(2, np.count_nonzero(sizes)))
    strata = draw(st.none() | st.just(np.arange(len(sizes)) % 2))
    return design(
        sizes, n, strata=strata, order_by=draw(st.none() | st.permutations(range(len(sizes))))
    )


def matrix_of(plan):
    return plan(plan.domain.indices, plan.domain.indices)


@given(small_designs())
def test_the_kernel_is_a_projection_with_the_right_diagonal(plan):
    matrix, vectors = matrix_of(plan), plan.spectrum(plan.domain).vectors
    assert abs(matrix @ matrix - matrix).max() < 1e-12
    assert abs(vectors @ vectors.T - matrix).max() < 1e-12
    assert abs((vectors**2).sum(axis=1) - plan.inclusion_probabilities).max() < 1e-12
    assert plan.inclusion_probabilities.sum() == pytest.approx(plan.n, abs=1e-12)


@pytest.mark.slow
@given(small_designs())
def test_the_sweep_draws_the_determinantal_law(plan):
    assert dpp.Sampler(plan).method == "sweep"
    assert_subset_law(dpp.sample_many(plan, draws=2500, rng=1), marginal_law(matrix_of(plan)))


@given(small_designs())
def test_estimates_against_enumeration(plan):
    count = len(plan.sizes)
    values = np.sin(np.arange(count)) + 2
    law = {s: p for s, p in marginal_law(matrix_of(plan)).items() if p > 1e-13}
    estimates = [horvitz_thompson(plan, s, values[list(s)]) for s in law]
    chances, totals = np.array(list(law.values())), np.array([e.total for e in estimates])
    truth = values[plan.sizes > 0].sum()
    variance = chances @ (totals - truth) ** 2
    assert chances @ totals == pytest.approx(truth)
    assert design_variance(plan, values) == pytest.approx(variance, abs=1e-8)
    expected = chances @ [e.standard_error**2 for e in estimates]
    if estimates[0].variance_is_unbiased:
        assert expected == pytest.approx(variance, abs=1e-8)
    else:
        assert expected >= variance - 1e-9
        assert "joint inclusion probabilities are 0" in estimates[0].notes[0]
    members = np.array([np.isin(np.arange(count), s) for s in law])
    assert np.allclose(
        plan.joint_probabilities(range(count)), members.T @ (members * chances[:, None]), atol=1e-9
    )


def test_the_variance_estimate_is_unbiased_when_every_pair_can_occur():
    plan = design([7, 8, 6, 9], 3)
    assert horvitz_thompson(plan, [0, 1, 3], [1, 2, 3]).variance_is_unbiased


def test_the_variance_formula_and_the_intervals_against_simulation():
    sizes = RANDOM.lognormal(size=300) + 0.5
    values = sizes * RANDOM.uniform(1, 3, 300)
    plan = design(sizes, 40)
    variance = design_variance(plan, values)
    estimates = [
        horvitz_thompson(plan, s, values[s]) for s in dpp.sample_many(plan, draws=1000, rng=2)
    ]
    errors = np.array([e.total for e in estimates]) - values.sum()
    assert_mean(errors, 0, variance)
    assert_mean(errors**2, variance, 2 * variance**2)  # bounded terms: at most the normal kurtosis
    missed = [not low <= values.sum() <= high for low, high in (e.interval() for e in estimates)]
    assert np.mean(missed) < 0.05 + 5 * np.sqrt(0.05 * 0.95 / 1000)
    low, high = estimates[0].concentration_interval(10.0, 0.9)
    assert high - low == pytest.approx(20 * np.sqrt(8 * (40 - len(plan.certain)) * np.log(20)))
    assert estimates[0].mean_standard_error == pytest.approx(estimates[0].standard_error / 300)
    assert estimates[0].mean == pytest.approx(estimates[0].total / 300)


def test_a_variable_proportional_to_size_in_each_stratum_has_no_variance():
    sizes, strata = RANDOM.lognormal(size=200), RANDOM.integers(3, size=200)
    plan, values = design(sizes, 30, strata=strata), sizes * (strata + 1)
    assert design_variance(plan, values) < 1e-20
    sample = dpp.sample(plan, rng=3)
    assert horvitz_thompson(plan, sample, values[sample]).total == pytest.approx(
        values.sum(), rel=1e-12
    )


def test_large_units_are_certain_and_the_rest_rescaled():
    plan = design([100, 1, 2, 0, 30, 3, 4], 4)
    assert plan.certain.tolist() == [0, 4]
    assert plan.inclusion_probabilities == pytest.approx([1, 0.2, 0.4, 0, 1, 0.6, 0.8], abs=1e-15)


def test_sizes_of_very_different_magnitude():
    assert dpp.sample(design([1, 1, 1e-16], 2)).tolist() == [0, 1]
    assert dpp.sample(design([1e17, 1, 1], 1)).tolist() == [0]
    assert design_variance(design([1, 1, 1, 1e-15], 2), np.ones(4)) == pytest.approx(
        1.5e15, rel=1e-9
    )


def test_ordering_spreads_the_sample():
    position = RANDOM.permutation(100)
    for sample in dpp.sample_many(design(np.ones(100), 10, order_by=position), draws=20, rng=4):
        assert sorted(position[sample] // 10) == list(range(10))


def test_strata_can_be_given_their_sizes():
    strata = np.array(list("aaabbbbb"))
    assert sorted(strata[dpp.sample(design(np.ones(8), {"a": 2, "b": 1}, strata=strata))]) == list(
        "aab"
    )


def test_a_large_frame_stays_exact():
    sizes = RANDOM.lognormal(size=100_000)
    plan = design(sizes, 1000)
    sample = dpp.sample(plan, rng=5)
    assert len(set(sample)) == 1000
    assert abs(plan.inclusion_probabilities - 1000 * sizes / sizes.sum()).max() < 1e-12
    row = plan(np.array([99_000]), plan.domain.indices)[0]
    assert row @ row == pytest.approx(plan.inclusion_probabilities[99_000], abs=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design([1, -2, 3], 1), "row 1"),
        (lambda: design([1, 2, None], 1), "row 2"),
        (
            lambda: horvitz_thompson(design([1] * 4, 2, strata=list("aabb")), [0, 1], [1, 1]),
            "each stratum",
        ),
        (lambda: design([1, 0, 3], 3), "at most 2"),
        (lambda: design([1, 1, 1], 1, strata=list("abc")), "each stratum"),
        (lambda: design([1, 1], 1, strata=["a", None]), "row 1"),
        (lambda: horvitz_thompson(design([1, 1, 1], 2), [0, 1], [1, 2, 3]), r"column\[sample\]"),
        (lambda: horvitz_thompson(design([1, 1, 1], 2), [0], [1]), "whole draw"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(dpp.InputError, match=message):
        call()


def test_strata_with_one_unit_are_collapsed():
    plan = design(np.ones(10), 2, strata=[0] * 5 + [1] * 5)
    estimate = horvitz_thompson(plan, [1, 7], [10, 10])
    assert (estimate.total, estimate.standard_error) == (100, 0)
    assert "collapsed" in estimate.notes[0]


def test_the_interval_is_that_of_students_t():
    values = np.array([1.0, 4.0, 2.0, 8.0, 5.0])
    estimate = horvitz_thompson(design(np.ones(100), 5), [0, 20, 40, 60, 80], values)
    margin = 2.7764451 * 100 * values.std(ddof=1) / 5**0.5
    assert estimate.interval() == pytest.approx((400 - margin, 400 + margin))


def test_the_local_variance_sees_the_gain_from_ordering():
    plan, values = design(np.ones(1000), 50), np.arange(1e3)
    samples = dpp.sample_many(plan, draws=100, rng=0)
    local = [horvitz_thompson(plan, x, values[x], variance="local").standard_error for x in samples]
    # Each has 25 degrees of freedom.
    ratio = np.mean(np.square(local)) / design_variance(plan, values)
    assert ratio == pytest.approx(1, abs=4 * (2 / 25 / 100) ** 0.5)


def frame(name):
    rng = np.random.default_rng(1)
    skewed, noise, ones = np.sort(rng.lognormal(0, 1.5, 300)), rng.normal(size=300), np.ones(300)
    pareto = 1 + rng.pareto(1.5, 300)
    return {
        "sorted": (design(ones, 40), skewed),
        "falling": (design(ones, 40, order_by=-pareto), pareto * np.exp(0.3 * noise)),
        "few": (design(ones, 10), skewed),
        "strata": (design(ones, 40, strata=np.arange(300) % 4), skewed),
        "root of size": (design(skewed, 40), skewed**0.5),
        "size and a constant": (design(skewed, 40), skewed + 1),
        "most of a trend": (design(ones, 240), np.arange(300.0)),
        "proportional": (design(skewed, 40), skewed * (1 + 0.2 * noise)),
        "normal": (design(ones, 40), noise),
        "trend": (design(ones, 30), np.arange(300.0)),
        "shuffled": (design(ones, 40), rng.permutation(skewed**1.5)),
        "wild": (design(ones, 10), skewed**2),
    }[name]


def local_intervals(name, draws=300):
    """Whether each covers and whether it is doubted, and the mean width over the ideal one."""
    plan, values = frame(name)
    samples = dpp.sample_many(plan, draws=draws, rng=0)
    estimates = [horvitz_thompson(plan, x, values[x], variance="local") for x in samples]
    low, high = np.transpose([e.interval() for e in estimates])
    doubted = [any("less than its level" in note for note in e.notes) for e in estimates]
    width = np.mean(high - low) / (2 * 1.96 * design_variance(plan, values) ** 0.5)
    return (low <= values.sum()) & (values.sum() <= high), np.array(doubted), width


def assert_at_least(hits, probability):
    assert np.mean(hits) > probability - 5 * np.sqrt(probability * (1 - probability) / len(hits))


@pytest.mark.parametrize("draws", [200, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "name",
    [
        "sorted",
        "falling",
        "strata",
        "root of size",
        "size and a constant",
        "most of a trend",
    ],
)
def test_local_intervals_cover_sorted_values(name, draws):
    assert_at_least(local_intervals(name, draws)[0], 0.9)


@pytest.mark.parametrize("name", ["proportional", "normal", "trend"])
def test_local_intervals_are_neither_wide_nor_doubted_without_cause(name):
    covers, doubted, width = local_intervals(name)
    assert_at_least(covers, 0.95)
    assert_at_least(~doubted, 0.95)
    assert width < 1.25


@pytest.mark.parametrize("name", ["few", "shuffled", "wild"])
def test_intervals_that_cannot_cover_say_so(name):
    assert_at_least(local_intervals(name)[1], 0.7)


def test_rounding_and_a_census_raise_no_doubt():
    sizes = np.random.default_rng(0).lognormal(size=100)
    for n, values in itertools.product((4, 30, 100), (sizes, 0 * sizes)):
        plan = design(sizes, n)
        for x in dpp.sample_many(plan, draws=10, rng=0):
            estimate = horvitz_thompson(plan, x, values[x], variance="local")
            assert estimate.interval() == pytest.approx((values.sum(),) * 2)
            assert not any("its level" in note for note in estimate.notes)


@pytest.mark.parametrize("variance", ["safe", "local"])
def test_several_variables_give_what_each_gives(variance):
    rng = np.random.default_rng(0)
    plan, values = design(rng.uniform(1, 3, 60), 12, strata=np.arange(60) % 3), rng.random((60, 2))
    sample = dpp.sample(plan, rng=0)
    both = horvitz_thompson(plan, sample, values[sample], variance=variance)
    each = [
        horvitz_thompson(plan, sample, x[sample], variance=variance).interval() for x in values.T
    ]
    assert np.transpose(both.interval()) == pytest.approx(np.array(each))


def test_several_order_columns_spread_the_sample_over_all():
    places = np.random.default_rng(0).permutation(np.indices((16, 16)).reshape(2, -1).T)
    plan = design(np.ones(256), 16, order_by=places * [1, 1000])
    for sample in dpp.sample_many(plan, draws=20, rng=0):
        assert len(np.unique(places[sample] // 4, axis=0)) == 16


@pytest.mark.parametrize("sides", [(100, 1), (1, 100), (30, 1), (250, 1)])
def test_the_order_runs_along_a_corridor(sides):
    places = np.random.default_rng(0).random((2000, 2)) * sides
    values = np.sin(20 * places.sum(axis=1) / max(sides))

    def error(order, **options):
        return design_variance(design(np.ones(2000), 50, order_by=order, **options), values) ** 0.5

    along = error(places[:, np.argmax(sides)])
    assert error(places) == error(places, standardize=False) < 1.25 * along
    assert error(places, standardize=True) > 3 * along


def test_the_guess_that_columns_share_a_unit_can_be_overruled():
    places = np.random.default_rng(0).random((200, 2))

    def variance(sides, **options):
        plan = design(np.ones(200), 20, order_by=places * sides, **options)
        return design_variance(plan, places[:, 0])

    assert variance([1e4, 1]) == variance([9, 1], standardize=True) == variance([1, 1])
    assert variance([1e4, 1], standardize=False) == pytest.approx(variance([1, 0]))
    with pytest.raises(dpp.InputError, match="standardize must be"):
        variance([1, 1], standardize="no")


@pytest.mark.parametrize("variance", ["safe", "local"])
@pytest.mark.parametrize("sizes", [np.ones(400), np.linspace(1, 2, 400)])
def test_equal_values_cannot_show_the_error(variance, sizes):
    plan = design(sizes, 80)
    sample, varied = dpp.sample(plan, rng=0), np.random.default_rng(0).random(80)

    def notes(values):
        return " ".join(horvitz_thompson(plan, sample, values, variance=variance).notes)

    for values in (np.zeros(80), np.full(80, 0.1), 0.3 * sizes[sample]):
        assert "cannot show the error," in notes(values)
        assert "high side" not in notes(values)
    assert "cannot show" not in notes(varied) + notes(np.arange(80) == 7)
    assert "cannot show the error in columns [1]" in notes(np.column_stack([varied, 0 * varied]))
    assert not horvitz_thompson(design(np.ones(3), 3), [0, 1, 2], np.zeros(3)).notes  # a census
