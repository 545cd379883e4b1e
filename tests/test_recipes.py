"""The manual's recipes, each against a value that is found without dppcore."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import dppcore as dpp
from dppcore import theory

PAGE = Path(__file__).parents[1] / "docs" / "recipes.md"


def recipe(title, changes=None):
    """The names that the page's imports and this one section define, after a reader's changes."""
    opening, *sections = PAGE.read_text("utf-8").split("\n## ")
    (section,) = (text for text in sections if text.startswith(title))
    for old, new in (changes or {}).items():
        section = section.replace(old, new)
    names = {"__name__": "recipe"}
    exec("\n".join(re.findall(r"```python\n(.*?)```", opening + section, re.DOTALL)), names)
    return names


def sine_eigenvalues(*intervals):
    """By Nyström's method, which reaches rounding with 30 nodes on such short intervals."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    x = np.concatenate([a + (b - a) * (nodes + 1) / 2 for a, b in intervals])
    roots = np.sqrt(np.concatenate([(b - a) * weights / 2 for a, b in intervals]))
    return np.linalg.eigvalsh(np.outer(roots, roots) * np.sinc(x[:, None] - x))


def test_a_union_of_intervals():
    names, eigenvalues = recipe("A union"), sine_eigenvalues((0, 1), (1.5, 3))
    assert names["empty"] == pytest.approx(np.prod(1 - eigenvalues), rel=1e-7)
    assert names["variance"] == pytest.approx(eigenvalues @ (1 - eigenvalues), abs=2.5e-8)
    assert len(names["points"])
    assert (abs(names["points"] - 1.25) >= 0.25).all()


def test_a_union_of_intervals_with_a_gap_that_only_its_landmarks_show():
    names, eigenvalues = recipe("A union", {"1.5": "1.001"}), sine_eigenvalues((0, 1), (1.001, 3))
    assert names["empty"] == pytest.approx(np.prod(1 - eigenvalues), rel=1e-7)


def test_the_largest_point():
    def chances(z):
        """E z^N for the count N above 3, as a ratio of Hankel determinants (Andréief)."""
        k = np.add.outer(np.arange(5), np.arange(5))
        half = 2 ** ((k - 1) / 2) * special.gamma((k + 1) / 2)
        whole, above = half * (1 + (-1) ** k), half * special.gammaincc((k + 1) / 2, 4.5)
        return np.linalg.det(whole + (z - 1) * above) / np.linalg.det(whole)

    law = np.fft.fft([chances(z) for z in np.exp(2j * np.pi * np.arange(6) / 6)]).real / 6
    names = recipe("The law of the largest")
    assert names["largest_below"] == pytest.approx(law[0], abs=1e-8)
    assert names["second_below"] == pytest.approx(law[0] + law[1], abs=2e-8)


@pytest.mark.parametrize("s", [0.3, 1, 2])
def test_the_spacing_law_is_the_derivative_of_the_gap_probability(s):
    names, step = recipe("The spacing"), 1e-3  # the differences err by about step²
    below, at, above = (np.prod(1 - sine_eigenvalues((0, s + h))) for h in (-step, 0, step))
    assert names["spacing_exceeds"](s) == pytest.approx((below - above) / (2 * step), abs=1e-6)
    density = (below - 2 * at + above) / step**2
    assert names["spacing_density"](s) == pytest.approx(density, abs=3e-6)


def test_the_entropy_follows_jin_and_korepin():
    # Their expansion for L sites, whose next term is -1 / (60 L²).
    expected = np.log(2 * 100) / 3 + 0.4950179
    assert recipe("The entanglement")["entropy"] == pytest.approx(expected, abs=2e-6)


def test_the_matrix_and_the_formula_give_one_law():
    names, disc, draws = recipe("Drawing from"), dpp.Ball(0.8), 1000
    kernel = names["Truncated"]()
    assert names["points"].shape == (6, 2)
    # The modes z^k stay orthogonal on a centred disc, so the count is a sum of Bernoulli variables.
    chances = 0.64 ** np.arange(1, 7)
    spreads = chances * (1 - chances)
    mean, variance = chances.sum(), spreads.sum()
    assert theory.count_variance(kernel, disc) == pytest.approx(variance, abs=1e-8 * mean)
    patterns = dpp.sample_many(kernel, disc, draws=draws, method="matrix", rng=0)
    excess = np.array([len(x) for x in patterns]) - mean
    square_variance = spreads @ (1 - 6 * spreads) + 2 * variance**2
    assert abs(excess.mean()) < 4 * np.sqrt(variance / draws)
    assert abs((excess**2).mean() - variance) < 4 * np.sqrt(square_variance / draws)


def test_the_coverage():
    # In the modes z^k a radial weight is diagonal, and the Palm point removes one direction.
    k = np.arange(120)
    weights = integrate.quad_vec(lambda t: stats.poisson.pmf(k, t) / (1 + 8 * t * t), 0, 36)[0]
    removed = stats.poisson.pmf(k, 0.25)
    expected = np.prod(1 - weights) * (1 + removed @ (weights / (1 - weights)))
    assert recipe("The coverage")["coverage"] == pytest.approx(expected, abs=1e-8)
