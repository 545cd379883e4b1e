"""Families that are not stationary, and data that a family cannot produce."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest
from scipy import optimize

import dppcore as dpp
from dppcore import stats, theory
from dppcore.stats.fitting import likelihood

make = dpp.make_kernel
DISC = dpp.Ball(8)


@dataclass(frozen=True)
class Ramp(dpp.Kernel):
    """Its intensity rises from 0 at `start`. It exists only for scales up to about 0.6."""

    scale: Annotated[float, dpp.Parameter(above=0, at_most=2)]
    start: float = 0.0
    domain = dpp.Box(0, 100)

    def __call__(self, x, y):
        left, right = (np.sqrt(np.maximum(z - self.start, 0) / 100) for z in (x, y.T))
        return left * right * np.exp(-(((x - y.T) / self.scale) ** 2))


@pytest.fixture(scope="module")
def eigenvalues():
    return dpp.sample(make("truncated-ginibre", n=30), DISC, rng=0)


def best_of(kernel_at, points, window, bounds):
    def cost(value):
        return -theory.log_density(kernel_at(value), points, window, tolerance=1e-3)

    return optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 2e-3}).x


@pytest.mark.parametrize(
    ("fixed", "reason"),
    [({"n": 6}, "only 6 of 30"), ({"n": 29}, "only 29"), ({"n": 31, "intensity": 1}, "least 31")],
)
def test_a_count_that_the_rank_excludes_is_refused(eigenvalues, fixed, reason):
    with pytest.raises(dpp.InputError, match=f"impossible.*{reason}"):
        stats.fit(eigenvalues, DISC, "truncated-ginibre", method="likelihood", fixed=fixed)


def test_a_large_pattern_is_held_to_the_rank():
    window = dpp.Ball(17)
    points = dpp.sample(make("truncated-ginibre", n=200), window, rng=0)
    with pytest.raises(dpp.InputError, match="only 199 of 200"):
        stats.fit(points, window, "truncated-ginibre", method="likelihood", fixed={"n": 199})


@pytest.mark.parametrize("method", ["pcf", "k", "j", "likelihood"])
def test_every_method_holds_a_projection_to_its_count(method):
    kernel = make("cue", n=10)
    points = dpp.sample(kernel, rng=0)
    assert stats.fit(points, kernel.domain, "cue", method=method, fixed={"n": 10}).kernel == kernel
    for data, n in ((points, 9), (points, 11), ([points, points[:9]], 10)):
        with pytest.raises(dpp.InputError, match="impossible"):
            stats.fit(data, kernel.domain, "cue", method=method, fixed={"n": n})


def test_a_point_where_the_intensity_is_zero_is_refused():
    with pytest.raises(dpp.InputError, match=r"intensity is 0 at \[5.0\]"):
        stats.fit([5, 40, 70, 90], Ramp.domain, Ramp, method="likelihood", fixed={"start": 10})


def test_the_default_method_names_the_one_that_works(eigenvalues):
    with pytest.raises(dpp.InputError, match="use method='likelihood'"):
        stats.fit(eigenvalues, DISC, "truncated-ginibre", fixed={"n": 30})
    result = stats.fit(
        eigenvalues, DISC, "truncated-ginibre", fixed={"n": 30}, method="likelihood", trend="auto"
    )
    assert (result.clustered, result.notes, result.trend) == (False, (), None)
    exact = best_of(
        lambda x: make("truncated-ginibre", n=30, intensity=x), eigenvalues, DISC, (0.2, 0.5)
    )
    assert result.kernel.intensity == pytest.approx(exact, rel=0.02)  # the search's precision


def test_a_parameter_with_a_vast_range_is_found():
    window = dpp.Box(0, 150)
    points = dpp.sample(make("laguerre", n=20, alpha=3), window, rng=0)
    result = stats.fit(points, window, "laguerre", method="likelihood", fixed={"n": 20})
    exact = best_of(lambda x: make("laguerre", n=20, alpha=x), points, window, (0, 8))
    assert result.kernel.alpha == pytest.approx(exact, abs=0.15)  # the search's precision


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "scale"), [(0, 0.55), (1, 0.3), (2, 0.3)])
def test_a_users_uneven_family_is_fitted_among_the_members_that_exist(seed, scale):
    points = dpp.sample(Ramp(scale), rng=seed)
    result = stats.fit(points, Ramp.domain, Ramp, method="likelihood")
    exact = best_of(Ramp, points, Ramp.domain, (0.1, 0.585))
    assert result.kernel.scale == pytest.approx(exact, abs=0.015)
    assert not result.clustered
    assert "left at their defaults: start=0.0" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [10, 0])
def test_a_lattice_stops_short_of_the_members_that_do_not_exist(seconds, monkeypatch):
    monkeypatch.setattr(likelihood, "_MEMBER_SECONDS", seconds)
    points = 100 * np.sqrt((np.arange(50) + 0.5) / 50)
    result = stats.fit(points, Ramp.domain, Ramp, method="likelihood")
    assert result.kernel.scale > 0.5
    assert result.kernel.spectrum(Ramp.domain, 1e-3).eigenvalues.max() < 1
    assert "members that do not exist" in " ".join(result.notes)
    assert ("approximation" in result.notes[0]) == (seconds == 0)


@pytest.mark.slow
def test_a_maximum_that_does_not_exist_is_sought_again_among_those_that_do(monkeypatch):
    """A density from local blocks may not notice an eigenvalue above 1. This one never does."""
    monkeypatch.setattr(likelihood._TrueLikelihood, "__call__", lambda _, x: (x.scale - 0.8) ** 2)
    result = stats.fit(dpp.sample(Ramp(0.3), rng=1), Ramp.domain, Ramp, method="likelihood")
    assert 0.5 < result.kernel.scale < 0.6
    assert result.kernel.spectrum(Ramp.domain, 1e-3).eigenvalues.max() < 1
    assert "members that do not exist" in " ".join(result.notes)


@pytest.mark.slow
def test_true_clusters_are_seen_against_an_uneven_family():
    parents = dpp.sample(Ramp(0.3), rng=0)[::2]
    points = np.vstack([parents, parents - 0.02])
    assert stats.fit(points, Ramp.domain, Ramp, method="likelihood").clustered


def test_uneven_draws_are_not_called_clustered(eigenvalues):
    assert not stats.fit(eigenvalues, DISC, "gaussian", method="likelihood").clustered
    window = dpp.Ball(0.98)
    for points in dpp.sample_many(make("bergman"), window, draws=10, rng=0):
        assert not stats.fit(points, window, "bergman", method="likelihood").clustered
