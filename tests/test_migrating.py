"""The manual's conversions of DPPy's β-ensembles, against the laws that DPPy states."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from laws import assert_mean

PAGE = (Path(__file__).parents[1] / "docs" / "migrating.md").read_text("utf-8")


@pytest.fixture(scope="module")
def page():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[:2]), names)
    return names


@pytest.mark.parametrize(
    ("name", "options", "weight"),
    [
        ("hermite", {}, stats.norm(0, 2**0.5)),
        ("hermite", {"loc": 1, "scale": 0.5}, stats.norm(1, 0.5)),
        ("laguerre", {}, stats.gamma(1, scale=2)),
        ("laguerre", {"shape": 2.5, "scale": 0.7}, stats.gamma(2.5, scale=0.7)),
        ("jacobi", {}, stats.beta(1, 2)),
        ("jacobi", {"a": 4, "b": 1}, stats.beta(4, 1)),
    ],
)
def test_two_points_have_the_weight_of_dppy(page, name, options, weight):
    nodes, factors = np.polynomial.legendre.leggauss(200)
    low, high = weight.ppf([1e-14, 1 - 1e-14])
    x = (low + high + (high - low) * nodes) / 2
    chances = np.outer(*[factors * weight.pdf(x)] * 2) * (x[:, None] - x) ** 4
    chances /= chances.sum()
    rng = np.random.default_rng(0)
    first, second = np.transpose([page[name](2, 4, rng=rng, **options) for _ in range(500)])
    for statistic in (np.add, lambda u, v: (u - v) ** 2):
        values = statistic(x[:, None], x)
        mean = (chances * values).sum()
        assert_mean(statistic(first, second), mean, (chances * (values - mean) ** 2).sum())


def test_circular_points_repel_by_their_chords(page):
    rng = np.random.default_rng(0)
    pairs = itertools.starmap(np.subtract, (page["circular"](2, 4, rng) for _ in range(500)))
    # A squared chord has the moments 2, 6, 20 and 70 between independent points.
    assert_mean([abs(chord) ** 2 for chord in pairs], 20 / 6, 70 / 6 - (20 / 6) ** 2)
