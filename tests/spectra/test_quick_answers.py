"""Work is counted in points passed to the formula, so that no test is timed."""

import numpy as np
import pytest
from scipy import special, stats

import dppcore as dpp
from dppcore import theory
from dppcore.formulas.mass import mass_of
from dppcore.formulas.spectrum import numerical, nystrom
from dppcore.formulas.spectrum.grids import least_residual
from dppcore.formulas.stationarity.homogeneous import Homogeneous
from dppcore.support.progress import progress_bar
from dppcore.theory.rough_holes import empty_window_estimates
from formulas import Formula, distances, hermite_formula
from laws import assert_count_law, assert_distribution, counts_in

make = dpp.make_kernel


class Counted:
    def __init__(self, formula):
        self.formula, self.points = formula, 0

    def __call__(self, x, y):
        self.points += len(x) + len(y)
        return self.formula(x, y)


def circle_on_the_line(n, center, width):
    """The CUE under x = center + width tan(angle / 2), with 0/0 on the diagonal."""

    def formula(x, y):
        half_angles = np.arctan2(x - center, width) - np.arctan2(y.T - center, width)
        return np.sin(n * half_angles) / (x - y.T) / np.pi

    return Formula(formula, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "center", "width"), [(10, 0, 1), (3, 7, 40)])
def test_heavy_tails_with_a_singular_diagonal(n, center, width):
    sampler = dpp.Sampler(circle_on_the_line(n, center, width))
    patterns = list(dpp.iter_samples(sampler, draws=400, rng=0))
    assert {len(points) for points in patterns} == {n}
    rng = np.random.default_rng(0)
    assert_distribution([rng.choice(x[:, 0]) for x in patterns], stats.cauchy(center, width).cdf)
    quarter = np.sinc(np.subtract.outer(range(n), range(n)) / 4) / 4
    tail = dpp.Box(center + width, np.inf)
    assert_count_law(counts_in(tail, patterns), np.linalg.eigvalsh(quarter).clip(0, 1))


def test_a_small_spectrum_asks_little_of_the_formula(monkeypatch):
    formula, check, before_check = Counted(hermite_formula(6)), numerical._misses_mass, []

    def watched(*arguments):
        before_check.append(formula.points)
        return check(*arguments)

    monkeypatch.setattr(numerical, "_misses_mass", watched)
    Formula(formula, 1).spectrum(dpp.Box(-5, 5))
    (for_spectrum,) = before_check
    assert for_spectrum < 4000
    assert formula.points - for_spectrum < for_spectrum / 4  # for the check against the mean count


@pytest.mark.parametrize("tolerance", [1e-10, 1e-16])
def test_a_noisy_formula_is_refused_early_and_for_its_rounding(tolerance):
    def noisy(x, y):
        return (np.sinc(x - y.T) + 3e8) - 3e8

    formula = Counted(noisy)
    with pytest.raises(dpp.ToleranceError, match=r"rounding.*error was \S+ times"):
        Formula(formula, 1).spectrum(dpp.Box(0, 4), tolerance)
    assert formula.points < 3e5


def test_a_real_kernel_of_short_range_is_refused_before_any_grid():
    formula = Counted(lambda x, y: np.exp(-((distances(x, y) / 0.3) ** 2)))
    with pytest.raises(dpp.ToleranceError, match="would need some"):
        Formula(formula).spectrum(dpp.Box((0, 0), (20, 20)))
    assert formula.points < 1e4


def test_a_long_spectrum_is_announced_before_it_starts():
    def stop(notice):
        raise InterruptedError(notice)

    with pytest.raises(InterruptedError, match="modes will take"), progress_bar(False, note=stop):
        make("airy").spectrum(dpp.Box(-500, np.inf))


def test_a_probe_point_on_a_pole_does_not_cut_the_window_to_shreds():
    kernel, window = make("hard-edge", alpha=-0.7), dpp.Box(0, 1e4)
    assert len(mass_of(kernel, window).cells) < 20
    assert len(dpp.sample(kernel, window, size=35, rng=0)) == 35


@pytest.mark.parametrize("alpha", [-0.9, 0, 2])
@pytest.mark.parametrize("x", [1e-6, 30])
def test_the_hard_edge_keeps_its_digits_near_the_diagonal(alpha, x):
    y = x * (1 + np.geomspace(1e-9, 0.1, 30))
    orders = alpha + 1 + 2 * np.arange(40)[:, None]
    terms = orders * special.jv(orders, np.sqrt(x)) * special.jv(orders, np.sqrt(y))
    values = make("hard-edge", alpha=alpha)(np.array([[x]]), y[:, None])[0]
    assert values == pytest.approx(terms.sum(axis=0) / np.sqrt(x * y), rel=5e-12, abs=0)


def test_a_hard_edge_conditioned_on_close_points_exists():
    kernel = dpp.palm(make("hard-edge", alpha=2), [[30.0], [30.001]])
    assert kernel.spectrum(dpp.Box(0, 400)).error_bound <= 1e-6


@pytest.mark.parametrize("x", [-50.5, -3000.0, -9e5])
def test_airy_far_to_the_left(x):
    import mpmath

    y = x + 0.01 / np.sqrt(-x)
    with mpmath.workdps(40):
        f, g = mpmath.airyai, lambda t: mpmath.airyai(t, 1)
        exact = float((f(x) * g(y) - g(x) * f(y)) / (x - y))
    assert make("airy")(np.array([[x]]), np.array([[y]])) == pytest.approx(exact, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("nu", [0.2, 1.5])
def test_holes_on_a_plain_grid_are_within_their_error(nu):
    kernel, disc = make("matern", intensity=1, scale=0.2, nu=nu), dpp.Ball(0.8)
    exact = theory.log_hole_probability(kernel, disc, tolerance=1e-6)
    estimates = list(empty_window_estimates(Homogeneous.within(kernel, disc), disc, 1e-9))
    assert all(abs(value - exact) < error for value, error in estimates)
    assert estimates[-1][1] < 1e-3


def test_the_exponential_kernel_has_the_gaps_of_a_renewal_process():
    intensity, scale, length = 1.0, 0.3, 4.0
    kernel = make("matern", intensity=intensity, scale=scale, nu=0.5, dim=1)
    root = np.sqrt(1 - 2 * intensity * scale)
    t = root * length / scale
    exact = np.log(np.cosh(t) + (root + 1 / root) / 2 * np.sinh(t)) - length / scale
    value = theory.log_hole_probability(kernel, dpp.Box(1, 1 + length), tolerance=1e-7)
    assert value == pytest.approx(exact, rel=1e-7)


def test_a_matern_hole_in_a_square_agrees_with_the_spectrum():
    kernel, square = make("matern", intensity=1, scale=0.15, nu=3), dpp.Box((0, 0), (1, 1))
    exact = kernel.spectrum(square, 1e-4).log_complements.sum()
    value = theory.log_hole_probability(kernel, square, tolerance=1e-6)
    assert value == pytest.approx(exact, abs=1e-4)


def test_a_rough_kernel_is_refused_before_any_large_factorisation(monkeypatch):
    ranks, factor = [], nystrom.pivoted_cholesky

    def recording(*arguments):
        ranks.append(len((result := factor(*arguments)).pivots))
        return result

    monkeypatch.setattr(nystrom, "pivoted_cholesky", recording)
    kernel = Formula(lambda x, y: np.exp(-distances(x, y) / 0.3), 3)
    with pytest.raises(dpp.ToleranceError, match="too rough"):
        kernel.spectrum(dpp.Box((0, 0, 0), (2, 3, 3)), 1e-3)
    assert max(ranks, default=0) < 2000


@pytest.mark.parametrize("nu", [0.5, 2, 5])
def test_the_predicted_residual_is_below_the_true_one(nu):
    kernel, square = make("matern", intensity=1, scale=0.1, nu=nu), dpp.Box((0, 0), (2, 2))
    pivots, probes = (np.argwhere(np.ones((25, 25))) + 0.5) * 0.08, square.uniform(200, rng=0)
    columns = kernel(pivots, probes)
    true = 1 - (columns * np.linalg.solve(kernel(pivots, pivots), columns)).sum(axis=0).mean()
    assert true / 300 < least_residual(kernel, square, len(pivots)) / square.volume < true
