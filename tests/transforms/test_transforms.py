import pickle

import numpy as np
import pytest

import dppcore as dpp
from dppcore import theory
from dppcore_finite import FeatureEnsemble, LEnsemble
from formulas import Formula, Sine
from laws import (
    assert_count_law,
    assert_subset_law,
    counts_in,
    disc_eigenvalues,
    likelihood_law,
    marginal_law,
    normalised,
    nystrom_eigenvalues,
)

make = dpp.make_kernel
GINIBRE = make("ginibre")
X = dpp.Ball(2).uniform(8, rng=0)
MATRIX = np.array([[2, 1, 0.5], [1, 2, 1], [0.5, 1, 1.5]])


def test_thinning_and_shrinking_ginibre_is_beta_ginibre():
    built, named = dpp.dilate(dpp.thin(GINIBRE, 0.6), 0.6**0.5), make("beta-ginibre", beta=0.6)
    assert np.allclose(built(X, X), named(X, X))
    assert theory.count_variance(built, dpp.Ball(3, (1, 1))) == pytest.approx(
        theory.count_variance(named, dpp.Ball(3)), rel=1e-12
    )


def test_palm_at_the_origin_is_palm_ginibre():
    built, named = dpp.palm(GINIBRE, [0, 0]), make("palm-ginibre")
    assert np.allclose(built(X, X), named(X, X))
    spectrum = built.spectrum(dpp.Ball(3), 1e-9)
    assert spectrum.eigenvalues[:20] == pytest.approx(disc_eigenvalues(3, first=1)[:20], abs=1e-9)


@pytest.mark.parametrize("method", ["rejection", "inversion", "parent", "tiled"])
def test_constant_thinning_and_dilation_keep_every_fast_path(method):
    kernel = dpp.dilate(dpp.thin(GINIBRE, 0.7), 3)
    patterns = dpp.sample_many(kernel, dpp.Ball(6, (9, 0)), draws=400, method=method, rng=1)
    assert_count_law(counts_in(dpp.Ball(4.5, (10, 0)), patterns), 0.7 * disc_eigenvalues(1.5))


def fading(points):
    return 1 / (1 + (points**2).sum(axis=1) / 4)


def shear(points):
    return np.column_stack([np.sinh(points[:, 0]), points[:, 1] + points[:, 0] ** 2 / 4])


def unshear(points):
    first = np.arcsinh(points[:, 0])
    return np.column_stack([first, points[:, 1] - first**2 / 4])


def stretch(points):
    return np.cosh(points[:, 0])


SHEARED = dpp.pushforward(GINIBRE, shear, inverse=unshear, jacobian=stretch)


@pytest.mark.parametrize(
    ("kernel", "method"),
    [(dpp.thin(GINIBRE, fading), m) for m in ("parent", "rejection")]
    + [(SHEARED, m) for m in ("parent", "rejection")]
    + [(dpp.palm(GINIBRE, [[0.5, 0.5], [1, 0], [3, 1]]), m) for m in ("rejection", "palm", "tiled")]
    + [(dpp.palm(make("gaussian", intensity=0.5, scale=0.75), [[0.5, 0.5]]), "auto")],
)
def test_counts_follow_the_transformed_formula(kernel, method):
    window, part = dpp.Box((-1, -1), (2.5, 2)), dpp.Box((0, -1), (2.5, 1))
    kernel = pickle.loads(pickle.dumps(kernel))
    patterns = dpp.sample_many(kernel, window, draws=400, method=method, rng=2)
    assert_count_law(counts_in(part, patterns), nystrom_eigenvalues(kernel, part, 6))


def test_auto_goes_through_the_parent_where_that_is_faster():
    assert dpp.Sampler(dpp.thin(GINIBRE, fading), dpp.Ball(25)).method == "parent"
    gaussian = dpp.palm(make("gaussian", intensity=1, scale=0.5), [[1, 1], [2, 1]])
    assert dpp.Sampler(gaussian, dpp.Box((0, 0), (8, 8))).method == "palm"
    assert dpp.Sampler(SHEARED, dpp.Ball(6)).method == "parent"


def test_a_map_of_a_bounded_domain_keeps_the_spectrum():
    base = make("jacobi", n=4, exponents=[[0, 0]])
    kernel = dpp.pushforward(
        base, np.exp, inverse=np.log, jacobian=np.exp, domain=dpp.Box(np.exp(-1), np.exp(1))
    )
    assert theory.count_pmf(kernel)[4] == 1
    patterns = dpp.sample_many(kernel, draws=600, method="rejection", rng=3)
    assert_count_law(
        counts_in(dpp.Box(1, 2), patterns), nystrom_eigenvalues(base, dpp.Box(0, np.log(2)))
    )


def test_palm_of_a_projection_loses_one_point_for_each_given():
    kernel = dpp.palm(make("cue", n=7), [[0.3], [2.0]])
    patterns = dpp.sample_many(kernel, draws=500, rng=4)
    assert {len(points) for points in patterns} == {5}
    assert_count_law(
        counts_in(dpp.Box(0, 1), patterns), nystrom_eigenvalues(kernel, dpp.Box(0, 1), 10)
    )


@pytest.mark.parametrize("method", ["palm", "rejection", "ldl"])
def test_palm_at_two_items_matches_enumeration(method):
    factor = np.random.default_rng(0).normal(size=(6, 10)).view(complex)
    kernel = dpp.palm(make("feature-ensemble", features=factor / 2), [1, 4])
    law = normalised(likelihood_law(factor @ factor.conj().T / 4), lambda s: 1 in s and 4 in s)
    others = {tuple(i for i in s if i not in (1, 4)): p for s, p in law.items()}
    assert_subset_law(dpp.sample_many(kernel, draws=2500, method=method, rng=8), others)


@pytest.mark.parametrize("window", [dpp.Box(-1, 1), dpp.Torus(2 * np.pi, -np.pi)])
@pytest.mark.parametrize("method", ["auto", "rejection"])
def test_windows_across_the_seam_of_a_torus_lose_no_points(window, method):
    circle = make("cue", n=10)
    moved = dpp.pushforward(circle, np.positive, inverse=np.positive, jacobian=lambda x: 1)
    for kernel in (dpp.palm(circle, [[5.5]]), moved):
        counts = list(map(len, dpp.sample_many(kernel, window, draws=200, method=method, rng=9)))
        assert_count_law(counts, nystrom_eigenvalues(kernel, window, 12))


def test_finite_kernels_can_be_thinned_and_conditioned():
    kernel = make("l-ensemble", matrix=MATRIX)
    marginals = MATRIX @ np.linalg.inv(np.eye(3) + MATRIX)
    assert_subset_law(
        dpp.sample_many(dpp.thin(kernel, 0.4), draws=2000, rng=5), marginal_law(0.4 * marginals)
    )
    others = {
        tuple(i for i in s if i != 1): p
        for s, p in normalised(likelihood_law(MATRIX), lambda s: 1 in s).items()
    }
    assert_subset_law(dpp.sample_many(dpp.palm(kernel, [1]), draws=2000, rng=6), others)


def test_a_superposition_adds_independent_counts_and_is_not_determinantal():
    union = dpp.superpose(GINIBRE, make("beta-ginibre", beta=0.5))
    counts = list(map(len, dpp.sample_many(union, dpp.Ball(2), draws=600, rng=7)))
    assert_count_law(counts, np.concatenate([disc_eigenvalues(2), disc_eigenvalues(2, 0.5)]))
    with pytest.raises(dpp.InputError, match="must be determinantal"):
        theory.count_variance(union, dpp.Ball(2))
    with pytest.raises(dpp.NotApplicableError, match="size"):
        dpp.sample(union, dpp.Ball(2), size=3)


@pytest.mark.parametrize("is_stacked", [False, True])
def test_equal_parts_of_a_superposition_are_drawn_independently(is_stacked):
    sampler = dpp.Sampler(dpp.superpose(GINIBRE, GINIBRE), dpp.Ball(2))
    if is_stacked:
        patterns = list(dpp.iter_samples(sampler, draws=50, rng=7))
    else:
        patterns = [sampler.draw(rng=seed) for seed in range(50)]
    assert all(len(np.unique(points, axis=0)) == len(points) for points in patterns)
    assert_count_law(list(map(len, patterns)), np.tile(disc_eigenvalues(2), 2))


def test_a_parents_points_are_kept_with_the_retention():
    kernel, disc = dpp.thin(GINIBRE, 0.25), dpp.Ball(3)
    assert kernel.expected_count(disc) == pytest.approx(9 / 4)
    patterns = dpp.sample_many(kernel, disc, draws=200, method="parent", rng=0)
    assert_count_law(list(map(len, patterns)), 0.25 * disc_eigenvalues(3))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_dilation_divides_the_kernel_by_the_change_of_volume(dim):
    built = dpp.dilate(make("gaussian", intensity=1, scale=0.25, dim=dim), 2)
    named = make("gaussian", intensity=0.5**dim, scale=0.5, dim=dim)
    x = np.random.default_rng(0).random((5, dim))
    assert np.allclose(built(x, x), named(x, x))


def test_thinning_by_zero_leaves_nothing():
    assert dpp.sample(dpp.thin(Sine(), 0), dpp.Box(0, 5)).shape == (0, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dpp.thin(GINIBRE, 1.1), "retention"),
        (
            lambda: dpp.sample(dpp.thin(GINIBRE, lambda x: 2 + x[:, 0] ** 2), dpp.Ball(3), rng=0),
            r"in \[0, 1\]",
        ),
        (lambda: dpp.dilate(GINIBRE, 0), "factor"),
        (lambda: dpp.dilate(make("l-ensemble", matrix=MATRIX), 2), "cannot be scaled"),
        (lambda: dpp.palm(GINIBRE, [[0, 0], [0, 0]]), "repeat"),
        (lambda: dpp.palm(make("cue", n=1), [[0], [1]]), "too many"),
        (lambda: dpp.palm(make("bergman"), [[2, 0]]), "domain"),
        (lambda: dpp.superpose(GINIBRE, Sine()), "one space"),
        (
            lambda: dpp.sample(
                dpp.pushforward(GINIBRE, shear, inverse=shear, jacobian=stretch), dpp.Ball(2)
            ),
            "must undo",
        ),
        (
            lambda: dpp.sample(
                dpp.pushforward(GINIBRE, shear, inverse=unshear, jacobian=lambda x: 1), dpp.Ball(2)
            ),
            "jacobian must be",
        ),
        (
            lambda: dpp.pushforward(
                make("jacobi", n=2, exponents=[[0, 0]]), np.exp, inverse=np.log, jacobian=np.exp
            ),
            "pass the image",
        ),
    ],
)
def test_bad_transforms(call, message):
    with pytest.raises(dpp.InputError, match=message):
        call()


@pytest.mark.parametrize(("items", "rank"), [(400, 400), (20_000, 30)])
def test_a_palm_kernel_costs_its_parents_modes_and_not_its_parents_memory(items, rank):
    features = np.random.default_rng(0).normal(size=(items, rank)) / 20
    parent = LEnsemble(features @ features.T) if rank == items else FeatureEnsemble(features)
    kernel = dpp.palm(parent, [0])
    assert kernel.spectrum_cost(kernel.domain, 1e-6).memory < 1e8
    pattern = dpp.sample(kernel, size=29, rng=0)
    assert len(set(pattern.tolist()) - {0}) == 29


def test_a_dilated_spectrum_keeps_its_map_when_it_is_extended():
    kernel = dpp.dilate(GINIBRE, 2)
    short = kernel.spectrum(dpp.Ball(4), 1e-2)
    longer = short.extended()
    assert len(longer.eigenvalues) >= 2 * len(short.eigenvalues)
    modes = longer.modes(2 * X, np.arange(len(longer.eigenvalues)))
    rebuilt = (modes * longer.eigenvalues) @ modes.conj().T
    assert abs(rebuilt - kernel(2 * X, 2 * X)).max() <= longer.error_bound + 1e-14


def test_dilation_moves_the_palm_points_that_local_methods_condition_on():
    kernel = dpp.dilate(dpp.palm(GINIBRE, [[1, 0.5]]), 3)
    assert kernel.locality(1e-6).palm_points.tolist() == [[3, 1.5]]


def test_palm_refuses_a_formula_whose_conditional_intensity_is_negative():
    def conditioned(rise):
        """Its correlation (1 + rise d²) exp(-d²) exceeds 1 near d = 0 if `rise` does."""
        kernel = Formula(
            lambda x, y: (1 + rise * (x - y.T) ** 2) * np.exp(-((x - y.T) ** 2)) / 5, 1
        )
        return dpp.palm(kernel, [[0.0]])

    assert theory.intensity(conditioned(0), [[0.7]]) == pytest.approx((1 - np.exp(-0.98)) / 5)
    for function in (theory.count_mean, theory.count_variance, dpp.sample):
        with pytest.raises(dpp.KernelError, match=r"no (such )?process"):
            function(conditioned(2), dpp.Box(-1, 1))
