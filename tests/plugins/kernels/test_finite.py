import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dppcore as dpp
import dppcore_finite as finite
from dppcore import theory
from dppcore.methods import elimination
from dppcore.testing import strategies
from laws import assert_subset_law, likelihood_law, marginal_law, normalised, subsets

make = dpp.make_kernel
RANDOM = np.random.default_rng(0)


def assert_law(kernel, law, draws=700, **options):
    patterns = dpp.sample_many(kernel, draws=draws, rng=1, **options)
    assert all(p.dtype == np.int64 and np.all(np.diff(p) > 0) for p in patterns)
    assert_subset_law(patterns, law)


def of_size(law, size):
    return normalised(law, lambda subset: len(subset) == size)


def likely_sizes(law):
    return st.sampled_from(sorted({len(subset) for subset, chance in law.items() if chance > 1e-6}))


def columns(most_columns=5):
    def build(rows, width, is_complex, seed):
        values = np.random.default_rng(seed).normal(size=(rows, 2 * width))
        return values.view(complex) if is_complex else values[:, :width]

    return st.builds(
        build, st.integers(1, 8), st.integers(1, most_columns), st.booleans(), strategies.seeds()
    )


def skewed(count, seed):
    factor, twist = np.random.default_rng(seed).normal(size=(2, count, count))
    return factor @ factor.T / count + (twist - twist.T) / 2


def assert_law_by(how, kernel, law, data):
    if how == "size":
        size = data.draw(likely_sizes(law))
        assert_law(kernel, of_size(law, size), size=size)
    else:
        assert_law(kernel, law, method=how)


@given(strategies.marginal_matrices(), st.sampled_from(["ldl", "rejection", "size"]), st.data())
def test_marginal_kernels_match_enumeration(matrix, how, data):
    assert_law_by(how, make("marginal", matrix=matrix), marginal_law(matrix), data)


@given(strategies.likelihood_matrices(), st.sampled_from(["ldl", "rejection", "size"]), st.data())
def test_l_ensembles_match_enumeration(matrix, how, data):
    assert_law_by(how, make("l-ensemble", matrix=matrix), likelihood_law(matrix), data)


@given(columns(10), st.booleans(), st.data())
def test_features_match_enumeration(features, fixed, data):
    law = likelihood_law(features @ features.conj().T)
    size = data.draw(likely_sizes(law)) if fixed else None
    assert_law(
        make("feature-ensemble", features=features), of_size(law, size) if fixed else law, size=size
    )


@given(columns())
def test_projections_match_enumeration(basis):
    basis = basis[:, : len(basis)]
    assert_law(make("projection", basis=basis), marginal_law(basis @ np.linalg.pinv(basis)))


@given(st.integers(2, 7), strategies.seeds(), st.booleans(), st.data())
def test_kernels_that_are_not_symmetric_match_enumeration(count, seed, as_marginal, data):
    matrix = skewed(count, seed)
    law = likelihood_law(matrix)
    kernel = (
        make("marginal", matrix=matrix @ np.linalg.inv(np.eye(count) + matrix))
        if as_marginal
        else make("l-ensemble", matrix=matrix)
    )
    size = data.draw(st.none() | likely_sizes(law))
    assert_law(kernel, law if size is None else of_size(law, size), size=size)


@pytest.mark.parametrize("hermitian", [True, False])
def test_compiled_blocks_decide_as_plain_elimination_does(hermitian):
    factor = RANDOM.normal(size=(300, 600)).view(complex)
    matrix = factor @ factor.conj().T / 300 if hermitian else skewed(300, 0) / 5
    marginals = matrix @ np.linalg.inv(np.eye(300) + matrix)
    blocked = elimination.draw_by_elimination(marginals, hermitian, 1e-7, np.random.default_rng(0))
    plain = np.zeros(300, dtype=bool)
    for item, uniform in enumerate(np.random.default_rng(0).random(300)):
        plain[item] = uniform < marginals[0, 0].real
        pivot = marginals[0, 0] - (not plain[item])
        marginals = marginals[1:, 1:] - np.outer(marginals[1:, 0], marginals[0, 1:]) / pivot
    assert 50 < plain.sum() < 250
    assert np.array_equal(blocked, plain)


@pytest.mark.parametrize("pivot", [np.nan, 1.01, -0.01, 0.5 + 0.01j])
@pytest.mark.parametrize("item", [0, 199])
def test_elimination_refuses_a_pivot_that_is_no_probability(pivot, item):
    matrix = np.diag(np.where(np.arange(200) == item, pivot, 0.5))
    with pytest.raises(dpp.SamplingError, match="outside"):
        elimination.draw_by_elimination(matrix, False, 1e-7, np.random.default_rng(0))


def test_one_draw_factorises_and_many_share_one_eigendecomposition(monkeypatch):
    calls, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: calls.append(1) or eigh(matrix))
    kernel = make("marginal", matrix=np.eye(50) / 3)
    dpp.sample(kernel)
    assert not calls
    for _ in range(2):
        dpp.sample_many(kernel, draws=3)
    assert len(calls) == 1


def test_known_small_laws():
    assert_law(
        make("l-ensemble", matrix=np.diag([1, 2, 3])),
        {(0, 1): 2 / 11, (0, 2): 3 / 11, (1, 2): 6 / 11},
        4000,
        size=2,
    )
    for method in ("ldl", "rejection"):
        assert_law(
            make("marginal", matrix=[[0.5, 0.5j], [-0.5j, 0.5]]),
            {(0,): 0.5, (1,): 0.5},
            method=method,
        )
    assert_law(
        make("l-ensemble", matrix=[[1, 1], [-1, 1]]),
        {(): 0.2, (0,): 0.2, (1,): 0.2, (0, 1): 0.4},
        4000,
    )


def test_the_scale_of_l_does_not_change_a_fixed_size_draw():
    factor = RANDOM.normal(size=(784, 900))
    draws = [
        dpp.sample(make("l-ensemble", matrix=scale * factor @ factor.T), size=392, rng=3)
        for scale in (1e-6, 1e6, 1e200)
    ]
    assert len(set(draws[0])) == 392
    assert np.array_equal(draws[0], draws[1])
    assert np.array_equal(draws[0], draws[2])


@pytest.mark.parametrize("name", ["l-ensemble", "feature-ensemble"])
def test_items_of_wildly_different_quality_keep_their_law(name):
    features = RANDOM.normal(size=(5, 5)) * np.array([1, 1e12, 1e-9, 0.5, 1e8])[:, None]
    kernel = make(
        name,
        **(
            {"features": features}
            if name == "feature-ensemble"
            else {"matrix": features @ features.T}
        ),
    )
    with mpmath.workdps(120):
        exact = mpmath.matrix(features) * mpmath.matrix(features).T
        law = normalised(
            {
                s: float(mpmath.det(mpmath.matrix([[exact[i, j] for j in s] for i in s])))
                if s
                else 1.0
                for s in subsets(5)
            }
        )
    assert_law(kernel, law, 1500)
    assert_law(kernel, of_size(law, 3), size=3)


@pytest.mark.parametrize("name", ["l-ensemble", "feature-ensemble"])
def test_a_part_of_the_items_keeps_its_law_at_a_huge_scale(name):
    strengths, part = 1e14 * np.array([1, 3, 1]), dpp.Items([0, 1])
    kernel = make(
        name,
        **(
            {"matrix": np.diag(strengths)}
            if name == "l-ensemble"
            else {"features": np.diag(strengths**0.5)}
        ),
    )
    assert_law(kernel, {(0,): 0.25, (1,): 0.75}, window=part, size=1)
    assert theory.log_hole_probability(kernel, part) == pytest.approx(-np.log(3e28), rel=1e-12)


def test_rounding_at_one_end_of_the_spectrum_spares_the_other():
    kernel = make("marginal", matrix=np.diag([1 + 9e-6] + [3e-5] * 99))
    assert theory.count_variance(kernel) == pytest.approx(99 * 3e-5, rel=1e-4)


def test_asymmetry_among_small_items_is_kept():
    matrix = np.diag([1, 1e-11, 1e-11, 1e-11])
    matrix[1, 2], matrix[2, 1] = 1e-11, -1e-11
    assert not make("l-ensemble", matrix=matrix).hermitian


def test_a_size_above_the_usable_rank_says_what_is_possible():
    x = np.linspace(0, 1, 200)
    with pytest.raises(dpp.InputError, match=r"at most \d+, the kernel's usable rank"):
        dpp.sample(make("l-ensemble", matrix=np.exp(-((x[:, None] - x) ** 2))), size=50)
    with pytest.raises(dpp.InputError, match=r"at most 3, .* ridge .* nonlinear"):
        dpp.sample(make("feature-ensemble", features=RANDOM.normal(size=(100, 3))), size=10)


def spoiled(entries):
    matrix = np.eye(40) / 2
    for place, value in entries.items():
        matrix[place] = value
    return matrix


@pytest.mark.parametrize(
    ("name", "matrix", "message"),
    [
        ("marginal", spoiled({(39, 39): 1.2}), r"eigenvalues in \[0, 1\]"),
        ("marginal", spoiled({(38, 39): 0.7, (39, 38): 0.7}), r"eigenvalues in \[0, 1\]"),
        ("marginal", spoiled({(38, 39): 0.9, (39, 38): 0.5}), "not Hermitian"),
        ("marginal", spoiled({(39, 38): np.nan}), r"index \(39, 38\)"),
        ("l-ensemble", spoiled({(39, 39): -0.1}), "semidefinite"),
        ("l-ensemble", [[1, 3], [1, 1]], r"subset \[0, 1\]"),
        ("l-ensemble", [[1, 1j], [1, 1]], "complex probability"),
        ("l-ensemble", np.ones((2, 3)), "square"),
    ],
)
def test_the_whole_matrix_is_validated(name, matrix, message):
    with pytest.raises(dpp.InputError, match=message):
        make(name, matrix=matrix)


def test_a_projection_rounded_to_single_precision_is_accepted():
    basis = np.linalg.qr(RANDOM.normal(size=(60, 12)))[0].astype(np.float32)
    for kernel in (make("marginal", matrix=basis @ basis.T), make("projection", basis=basis)):
        assert {len(dpp.sample(kernel, rng=seed)) for seed in range(20)} == {12}
        assert len(dpp.sample(kernel, size=12)) == 12
        with pytest.raises(dpp.InputError, match="at least 12"):
            dpp.sample(kernel, size=11)


def test_the_callers_array_is_neither_changed_nor_shared():
    matrix = np.eye(4) / 2
    kernel = make("marginal", matrix=matrix)
    dpp.sample(kernel)
    assert np.array_equal(matrix, np.eye(4) / 2)
    matrix[:] = 0
    assert theory.count_mean(kernel) == 2


def test_tall_matrices_never_become_square():
    tall = RANDOM.normal(size=(300_000, 4))  # its square would take 720 GB
    for kernel in (make("feature-ensemble", features=tall), make("projection", basis=tall)):
        assert len(dpp.sample(kernel, size=4)) == 4
        assert 7 in dpp.sample(finite.condition(kernel, include=[7], exclude=[9]), size=4)
        assert len(dpp.sample(finite.complement(kernel), size=299_996)) == 299_996
        assert dpp.sample(finite.restrict(kernel, np.arange(0, 300_000, 2)), size=2).sum() % 2 == 0
        assert len(finite.most_likely(kernel, 3)) == 3


def examples():
    tall = np.random.default_rng(5).normal(size=(6, 8)).view(complex)
    square, twisted = tall @ tall.conj().T, skewed(6, 1)
    projector, contraction = tall @ np.linalg.pinv(tall), square / (1.1 * np.linalg.norm(square, 2))
    return [
        (make("l-ensemble", matrix=square), likelihood_law(square)),
        (make("feature-ensemble", features=tall), likelihood_law(square)),
        (make("projection", basis=tall), marginal_law(projector)),
        (make("marginal", matrix=contraction), marginal_law(contraction)),
        (make("l-ensemble", matrix=twisted), likelihood_law(twisted)),
        (
            make("marginal", matrix=twisted @ np.linalg.inv(np.eye(6) + twisted)),
            likelihood_law(twisted),
        ),
    ]


@pytest.mark.parametrize(("kernel", "law"), examples())
def test_conditioning_keeps_the_indices_and_matches_enumeration(kernel, law):
    given_law = normalised(law, lambda subset: 4 in subset and 1 not in subset)
    at_once = finite.condition(kernel, include=[4], exclude=[1])
    in_steps = finite.condition(finite.condition(kernel, exclude=[1]), include=[4])
    for conditioned in (at_once, in_steps):
        chances = {s: np.exp(theory.log_density(conditioned, s)) for s in law}
        assert chances == pytest.approx({s: given_law.get(s, 0) for s in law}, abs=1e-10)
    assert_law(at_once, given_law)
    assert_law(at_once, of_size(given_law, 4), size=4)


@pytest.mark.parametrize(("kernel", "law"), examples())
def test_complement_and_restriction_match_enumeration(kernel, law):
    flipped = {tuple(sorted(set(range(6)) - set(s))): chance for s, chance in law.items()}
    assert_law(finite.complement(kernel), flipped)
    assert_law(finite.complement(kernel), of_size(flipped, 2), size=2)
    assert np.exp(theory.log_density(finite.complement(kernel), [0, 5])) == pytest.approx(
        flipped[0, 5]
    )
    seen = dict.fromkeys((tuple(np.array([1, 3, 4])[list(s)].tolist()) for s in subsets(3)), 0.0)
    for subset, chance in law.items():
        seen[tuple(i for i in subset if i in (1, 3, 4))] += chance
    assert_law(finite.restrict(kernel, [4, 1, 3]), seen)
    assert_law(finite.restrict(kernel, [4, 1, 3]), of_size(seen, 2), size=2)


@pytest.mark.parametrize(("kernel", "law"), examples())
def test_conditioning_a_part_of_a_complement_assumes_nothing_of_the_other_items(kernel, law):
    given_law = normalised(law, lambda subset: 4 not in subset)
    expected = [sum(p for subset, p in given_law.items() if i not in subset) for i in (1, 3, 4)]
    part = finite.condition(finite.restrict(finite.complement(kernel), [1, 3, 4]), include=[4])
    assert finite.inclusion_probabilities(part) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"include": [0], "exclude": [0]}, "overlap"),
        ({"include": [0, 1]}, "probability is 0"),
        ({"exclude": [0, 1]}, "probability is 0"),
        ({"include": [5]}, "items of"),
    ],
)
def test_impossible_conditions(conditions, message):
    with pytest.raises(dpp.InputError, match=message):
        finite.condition(make("marginal", matrix=np.full((2, 2), 0.5)), **conditions)


@pytest.mark.parametrize(("kernel", "law"), examples()[:2] + examples()[3:])
def test_the_greedy_search_takes_the_best_item_at_each_step(kernel, law):
    chosen = ()
    for _ in range(3):
        chosen = max(
            (tuple(sorted({*chosen, i})) for i in range(6) if i not in chosen), key=law.get
        )
    assert tuple(finite.most_likely(kernel, 3)) == chosen


def test_the_greedy_search_fills_the_size_or_says_why_not():
    half = make("l-ensemble", matrix=np.eye(5) / 2)
    assert len(finite.most_likely(half, 3)) == 3
    assert len(finite.most_likely(half)) == 0
    assert finite.most_likely(make("l-ensemble", matrix=np.diag([2, 0.5, 3]))).tolist() == [0, 2]
    with pytest.raises(dpp.InputError, match="at most 1"):
        finite.most_likely(make("l-ensemble", matrix=np.ones((4, 4))), 2)


def graded_features(decades, dtype, items=40):
    scales = np.logspace(0, decades, 15)
    return (np.random.default_rng(0).normal(size=(items, 15)) * scales).astype(dtype)


@pytest.mark.parametrize(
    ("decades", "computed", "given"),
    [(5, "float32", "float32"), (5, "float32", "float64"), (10, "float64", "float64")],
)
def test_a_gram_matrix_whose_rounding_hides_modes(decades, computed, given):
    features = graded_features(decades, computed)
    kernel = finite.LEnsemble((features @ features.T).astype(given))
    for call in (
        dpp.sample,
        theory.count_mean,
        theory.count_pmf,
        finite.inclusion_probabilities,
        lambda kernel: dpp.sample(kernel, dpp.Items(20), size=2),
        lambda kernel: dpp.sample(dpp.thin(kernel, 0.5), size=2),
        lambda kernel: finite.condition(kernel, include=[0]),
    ):
        with pytest.raises(dpp.ToleranceError, match="feature-ensemble"):
            call(kernel)
    advised = finite.FeatureEnsemble(features)
    odds = np.linalg.svd(features.astype(float), compute_uv=False) ** 2
    assert theory.count_mean(advised) == pytest.approx((odds / (1 + odds)).sum())
    # Given a size, only the rounding beside the leading eigenvalues matters.
    for given_size in (
        lambda kernel: finite.inclusion_probabilities(kernel, 2),
        lambda kernel: theory.log_density(kernel, [0, 1], size=2),
        lambda kernel: theory.count_mean(finite.scale_to_mean(kernel, 2)),
    ):
        assert given_size(kernel) == pytest.approx(given_size(advised), rel=1e-3)
    assert len(dpp.sample(kernel, size=2, rng=0)) == 2


@pytest.mark.parametrize(("decades", "items", "scale"), [(1, 40, 1), (0, 8, 1e15)])
def test_single_precision_serves_where_its_rounding_is_small(decades, items, scale):
    features = scale * graded_features(decades, "float32", items)
    odds = np.linalg.svd(features.astype(float), compute_uv=False) ** 2
    mean = theory.count_mean(finite.LEnsemble(features @ features.T))
    assert mean == pytest.approx((odds / (1 + odds)).sum(), rel=1e-4)
