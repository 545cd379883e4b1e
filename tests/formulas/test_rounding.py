"""Quotients by x - y, which lose digits as y nears x, against mpmath and sums of functions."""

import mpmath
import numpy as np
import pytest
from scipy import special

import dppcore as dpp
import formulas
from dppcore import theory
from dppcore.formulas.rounding import pair_rounding
from formulas import Formula, OnDomain


def sine(x, y):
    u, v = np.pi * x, np.pi * y.T
    return (np.sin(u) * np.cos(v) - np.cos(u) * np.sin(v)) / (u - v)


def hermite(x, y):
    """Christoffel and Darboux's form of `hermite_formula(10)`."""
    he, y = special.eval_hermitenorm, y.T
    top = np.exp(-(x * x + y * y) / 4) * (he(10, x) * he(9, y) - he(9, x) * he(10, y))
    return top / (x - y) / (special.factorial(9) * np.sqrt(2 * np.pi))


def chebyshev(x, y):
    t, y = special.eval_chebyt, y.T
    top = t(5, x) * t(4, y) - t(4, x) * t(5, y)
    return top / (np.pi * (x - y)) / ((1 - x * x) * (1 - y * y)) ** 0.25


def chebyshev_modes(x):
    norms = np.sqrt(np.array([1, 2, 2, 2, 2]) / np.pi)
    return norms * np.cos(np.arange(5) * np.arccos(x)) / ((1 - x) * (1 + x)) ** 0.25


def exact_airy(x, y):
    a, b, c, d = (mpmath.airyai(t, derivative=k) for t in (x, y) for k in (0, 1))
    return b * b - x * a * a if x == y else (a * d - b * c) / (x - y)


def exact_hermite(x, y):
    u, v = x / mpmath.sqrt(2), y / mpmath.sqrt(2)
    terms = (
        mpmath.hermite(k, u) * mpmath.hermite(k, v) / 2**k / mpmath.factorial(k) for k in range(10)
    )
    return sum(terms) * mpmath.exp(-(x * x + y * y) / 4) / mpmath.sqrt(2 * mpmath.pi)


QUOTIENTS = {
    "sine": (Formula(sine, 1), lambda x, y: mpmath.sincpi(x - y), 0.3),
    "airy": (Formula(formulas.airy_formula, 1), exact_airy, -3.3),
    "hermite": (Formula(hermite, 1), exact_hermite, 0.3),
}
GAPS = [*10.0 ** -np.arange(1, 16), 5e-16]
quotients = pytest.mark.parametrize(("kernel", "exact", "at"), QUOTIENTS.values(), ids=QUOTIENTS)


def minor(exact, *places):
    with mpmath.workdps(70):
        places = [mpmath.mpf(float(x)) for x in places]
        return mpmath.det([[exact(x, y) for y in places] for x in places])


def column(*places):
    return np.array(places)[:, None]


def answer(function, *args):
    """The value, or `None` after a refusal that does not blame the kernel."""
    try:
        return function(*args)
    except dpp.InputError as error:
        refusal = error
    assert not isinstance(refusal, dpp.KernelError)
    assert "rounding" in str(refusal) or "too close" in str(refusal)
    return None


@quotients
def test_the_measured_rounding_is_of_the_true_size(kernel, exact, at):
    for gap in (1e-4, 1e-6):
        measured = pair_rounding(kernel, column(at, at + gap))[0, 1]
        assert 1e-18 / gap < measured < 1e-13 / gap


@quotients
def test_palm_is_right_or_refused(kernel, exact, at):
    for gap in GAPS:
        given = answer(dpp.palm, kernel, column(at, at + gap))
        assert given is not None or gap < 1e-3
        if given is not None:
            right = minor(exact, at, at + gap, at + 0.6) / minor(exact, at, at + gap)
            assert theory.intensity(given, [[at + 0.6]]) == pytest.approx(float(right), abs=1e-5)


@quotients
def test_the_intensity_beside_a_palm_point_is_right_or_refused(kernel, exact, at):
    given = dpp.palm(kernel, [[at]])
    for gap in GAPS:
        values = answer(theory.intensity, given, column(at, at + gap))
        assert values is not None or gap < 1e-8
        if values is not None:
            right = float(minor(exact, at, at + gap) / minor(exact, at))
            assert values == pytest.approx([0, right], abs=2e-5)


@quotients
def test_the_joint_intensity_is_right_or_refused(kernel, exact, at):
    for gap in GAPS:
        value = answer(theory.joint_intensity, kernel, column(at, at + gap))
        assert value is not None or gap < 1e-4
        if value is not None:
            assert value == pytest.approx(float(minor(exact, at, at + gap)), abs=1e-9)
    assert theory.joint_intensity(kernel, column(at, at)) == pytest.approx(0, abs=1e-15)


@pytest.mark.slow
def test_a_sum_serves_where_palm_refuses_the_quotient():
    points = column(0.3, 0.3 + 3e-5)
    with pytest.raises(dpp.ToleranceError, match="sum of products"):
        dpp.palm(Formula(hermite, 1), points)
    given = dpp.palm(Formula(formulas.hermite_formula(10), 1), points)
    right = minor(exact_hermite, *points[:, 0], 0.9) / minor(exact_hermite, *points[:, 0])
    assert theory.intensity(given, [[0.9]]) == pytest.approx(float(right), abs=1e-5)
    with pytest.raises(dpp.ToleranceError, match=r"rounding.*error was \S+ times"):
        theory.count_mean(given, tolerance=1e-8)
    assert theory.count_mean(given, tolerance=1e-5) == pytest.approx(8, rel=1e-5)


@pytest.mark.slow
def test_the_magnified_rounding_counts_against_a_tolerance():
    given, window = dpp.palm(Formula(hermite, 1), column(0.3, 0.301)), dpp.Box(1, 2)
    assert 1e-9 < given.entry_error <= dpp.Sampler(given, window, tolerance=1e-5).error_bound
    with pytest.raises(dpp.ToleranceError):
        dpp.Sampler(given, window, tolerance=given.entry_error / 2)
    moved = dpp.pushforward(given, np.sinh, inverse=np.arcsinh, jacobian=np.cosh)
    for kernel in (dpp.thin(given, 0.5), dpp.dilate(given, 2), moved):
        with pytest.raises(dpp.ToleranceError, match="rounding"):
            theory.count_mean(kernel, window, tolerance=given.entry_error / 2)


def test_jumps_edges_and_scales_are_not_taken_for_rounding():
    stable = Formula(formulas.hermite_formula(10), 1)
    cases = [
        (dpp.thin(stable, lambda x: np.where(x[:, 0] > 0, 0.9, 0.1)), column(0, 1e-3)),
        (OnDomain(formulas.hermite_formula(10), dpp.Box(0, 1e-3)), column(0, 1e-3)),
        (dpp.dilate(stable, 1e-9), column(0, 1e-12)),
        (formulas.Sine(), column(5e6, 5e6 + 1e-3)),
    ]
    for kernel, points in cases:
        assert pair_rounding(kernel, points).max() < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("lower", [0.99, 0.999])
def test_a_hole_at_a_pole_is_right_or_blames_the_digits(lower):
    # With x = cos t, the modes' Gram matrix on the window has a closed form.
    angle, k = np.arccos(lower), np.arange(5)
    sums = np.sinc((k[:, None] - k) * angle / np.pi) + np.sinc((k[:, None] + k) * angle / np.pi)
    norms = np.where(k, 1, 0.5**0.5)
    right = np.linalg.slogdet(np.eye(5) - angle / np.pi * sums * np.outer(norms, norms))[1]
    domain, window = dpp.Box(-1, 1), dpp.Box(lower, 1)
    value = answer(theory.log_hole_probability, OnDomain(chebyshev, domain), window)
    if value is None:  # then the advice must work
        stable = OnDomain(formulas.from_modes(chebyshev_modes), domain)
        value = theory.log_hole_probability(stable, window)
    assert value == pytest.approx(right, rel=1e-8, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 1e-6, 1e-9])
@quotients
def test_a_narrow_window_does_not_make_a_quotient_invalid(kernel, exact, at, width):
    spectrum = answer(kernel.spectrum, dpp.Box(at, at + width))
    assert spectrum is not None or width < 1
    if spectrum is not None:
        nodes, weights = np.polynomial.legendre.leggauss(12)
        intensities = [float(minor(exact, at + width * (1 + t) / 2)) for t in nodes]
        mean = width / 2 * weights @ intensities
        assert spectrum.eigenvalues.sum() == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize("flaw", [0.3, 1e-4])
def test_an_invalid_quotient_is_still_called_invalid(flaw):
    kernel = Formula(lambda x, y: sine(x, y) - flaw * np.cos(9 * (x - y.T)), 1)
    with pytest.raises(dpp.KernelError, match="no such process"):
        theory.log_hole_probability(kernel, dpp.Box(0, 1))


def test_a_negative_minor_beyond_rounding_is_still_called_invalid():
    kernel = Formula(lambda x, y: sine(x, y) * (1 + 9 * (x - y.T) ** 2), 1)
    for gap in (0.1, 1e-3):
        with pytest.raises(dpp.KernelError, match="no such process"):
            theory.joint_intensity(kernel, column(0.3, 0.3 + gap))


def test_a_pair_correlation_below_0_by_rounding_blames_the_digits():
    class Lossy(Formula):
        is_stationary = is_isotropic = True

    def fejer(x, y):
        return (1 - np.cos(x - y.T)) / (x - y.T) ** 2 / np.pi

    radii = np.geomspace(1e-6, 1, 25)
    values = [answer(theory.pair_correlation, Lossy(fejer, 1), r) for r in radii]
    assert None in values
    assert values[-8:] == pytest.approx(1 - np.sinc(radii[-8:] / 2 / np.pi) ** 4, abs=1e-9)


def test_a_pair_correlation_whose_digits_have_all_cancelled_is_refused():
    class Lossy(Formula):
        is_stationary = is_isotropic = True

    def fermi(x, y):
        z = 2 * np.linalg.norm(x[:, None] - y, axis=2)
        return 0.3 * (np.sin(z) - z * np.cos(z)) / z**3

    with pytest.raises(dpp.ToleranceError, match="too few digits"):
        theory.pair_correlation(Lossy(fermi, 3), [1e-9, 1])
    assert theory.pair_correlation(Lossy(fermi, 3), [0, 1e-3]) == pytest.approx([0, 8e-7], abs=1e-9)
    # A cusp is no rounding: with nu = 1/2, the correlation is exp(-r / scale).
    cusp = dpp.make_kernel("matern", intensity=1, scale=1e-3, nu=0.5)
    assert theory.pair_correlation(cusp, 1e-10) == pytest.approx(2e-7, rel=1e-5)


def textbook_ginibre(x, y):
    z, w = formulas.as_complex(x)[:, None], formulas.as_complex(y)
    return np.exp(z * w.conj() - abs(z) ** 2 / 2 - abs(w) ** 2 / 2) / np.pi


def test_palm_measures_the_rounding_that_close_points_magnify():
    pair, place = np.array([[0.123, 0.123], [0.133, 0.123]]), np.array([[0.4, 0.4]])
    exact = theory.intensity(dpp.palm(dpp.make_kernel("ginibre"), pair), place)
    lossy = Formula(textbook_ginibre, 2)
    assert theory.intensity(dpp.palm(lossy, pair + 10), place + 10) == pytest.approx(exact, 1e-5)
    with pytest.raises(dpp.ToleranceError, match="formula's digits"):
        dpp.palm(lossy, pair + 1e5)


def test_palm_knows_the_rounding_of_single_precision():
    single = Formula(lambda x, y: np.sinc(x - y.T).astype(np.float32), 1)
    far = dpp.palm(single, column(0, 1))
    assert theory.intensity(far, 0.5) == pytest.approx(1 - 8 / np.pi**2, abs=1e-6)
    with pytest.raises(dpp.ToleranceError, match="formula's digits"):
        dpp.palm(single, column(0.123, 0.124))
