import numpy as np
import pytest
from scipy import stats

import dppcore as dpp
import laws
import uneven
from dppcore.testing import check_kernel
from dppcore_tree import projections
from formulas import Formula, mittag_leffler_formula


@pytest.mark.parametrize(("n", "dim", "draws"), [(6, 1, 500), (11, 2, 40)])
def test_counts_in_parts_follow_their_exact_law(n, dim, draws):
    kernel = uneven.Dirichlet(n, dim)
    patterns = dpp.sample_many(kernel, draws=draws, method="chain", rng=0)
    assert {len(points) for points in patterns} == {n**dim}
    for lower, upper in ((0, 0.15), (0.2, 0.75)):
        part = dpp.Box([lower] * dim, [upper] * dim)
        eigenvalues = laws.nystrom_eigenvalues(kernel, part, 3 * n)
        laws.assert_count_law(laws.counts_in(part, patterns), eigenvalues)


@pytest.mark.slow
def test_a_complex_kernel_keeps_its_law():
    kernel = dpp.make_kernel("spherical-ensemble", n=150)
    patterns = dpp.sample_many(kernel, draws=10, method="chain", rng=0)
    # A cap with a share p of the area has the eigenvalues P(Binomial(n, p) > k).
    eigenvalues = stats.binom.sf(np.arange(150), 150, 0.25)
    laws.assert_count_law([np.sum(points[:, 0] > 0.5) for points in patterns], eigenvalues)


@pytest.mark.slow
def test_the_harness_passes_it():
    assert "conditional_density" in check_kernel(uneven.Harmonic(2), method="chain").passed


@pytest.mark.slow
def test_auto_takes_it_on_the_sphere_and_the_sum_of_points_varies_as_it_must():
    sampler = dpp.Sampler(uneven.Harmonic(17))
    assert (sampler.method, sampler.assumptions) == ("chain", ())
    # z takes the top degree l out of the span, by Σ_m ((l + 1)² - m²) / (4 (l + 1)² - 1).
    variance = sum((18**2 - m**2) / (4 * 18**2 - 1) for m in range(-17, 18))
    sums = np.ravel([sampler.draw(rng=seed).sum(axis=0) for seed in range(40)])
    laws.assert_mean(sums**2, variance, 3 * variance**2)


@pytest.mark.slow
def test_auto_counts_the_cost_of_the_trace_if_the_intensity_takes_many_cells():
    assert dpp.Sampler(Formula(mittag_leffler_formula(100)), repeated=False).method == "rejection"


class Swapped(uneven.Dirichlet):
    """Half of one narrow mode is moved to another, so that the trace stays whole."""

    def __call__(self, x, y):
        def peak(z, orders):
            weights = np.sin(np.pi * 0.37 * orders) * np.hanning(len(orders))
            return 2**0.5 * np.sin(np.pi * z * orders) @ weights / np.linalg.norm(weights)

        low, high = np.arange(1, self.n + 1), np.arange(self.n + 1, 2 * self.n + 1)
        moved = np.outer(peak(x, high), peak(y, high)) - np.outer(peak(x, low), peak(y, low))
        return super().__call__(x, y) + moved / 2


@pytest.mark.parametrize("kernel", [uneven.Dirichlet(10, strength=0.9), Swapped(200)])
def test_a_kernel_with_a_whole_trace_that_is_no_projection_is_declined(kernel):
    with pytest.raises(dpp.NotApplicableError, match="not a projection"):
        dpp.Sampler(kernel, method="chain")


def test_a_loose_tolerance_hides_no_eigenvalue_above_1():
    class Tilted(uneven.Dirichlet):
        def __call__(self, x, y):
            left, right = (np.sin(np.pi * z * [1, 2]) for z in (x, y))
            return super().__call__(x, y) + left * [0.4, -0.4] @ right.T

    with pytest.raises(dpp.NotApplicableError, match="not a projection"):
        dpp.Sampler(Tilted(100), method="chain", tolerance=1e-2)


def test_a_draw_finds_what_the_sampled_places_missed(monkeypatch):
    monkeypatch.setattr(projections, "_ALL_PLACES", 0)
    monkeypatch.setattr(projections, "_reproduction_gap", lambda *_: 0.0)
    sampler = dpp.Sampler(Swapped(30), method="chain")
    assert "sample of places" in sampler.assumptions[0]
    with pytest.raises(dpp.SamplingError, match="no projection"):
        [sampler.draw(rng=seed) for seed in range(5)]
