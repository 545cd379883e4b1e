"""Points at nearly one position, held against the fit of the same pattern without them."""

import numpy as np
import pytest

import dppcore as dpp
from dppcore import stats
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting.duplicates import duplicate_distance, merge_within

SQUARE = dpp.Box((0, 0), (20, 20))
SITES = dpp.sample(dpp.make_kernel("beta-ginibre", beta=0.8, intensity=1), SQUARE, rng=0)
slow = pytest.mark.slow


def with_duplicates(sites, share, distance=0.01):
    """Each duplicate lies towards the centre, and so in the window."""
    chosen = np.random.default_rng(0).permutation(sites)[: round(share * len(sites))]
    steps = (10 - chosen) / np.linalg.norm(10 - chosen, axis=1, keepdims=True)
    return np.vstack([sites, chosen + distance * steps])


@pytest.mark.parametrize(
    ("method", "share", "distance"),
    [
        ("pcf", 0.06, 0.01),
        ("pcf", 0.06, 0),
        ("pcf", 1, 0.01),
        ("k", 0.06, 0.01),
        pytest.param("j", 0.06, 0.01, marks=slow),
        pytest.param("likelihood", 0.06, 0.01, marks=slow),
    ],
)
def test_near_duplicates_count_as_one_point(method, share, distance):
    clean, doubled = (
        stats.fit(x, SQUARE, "beta-ginibre", method=method)
        for x in (SITES, with_duplicates(SITES, share, distance))
    )
    assert doubled.counts == clean.counts == (len(SITES),)
    # Either copy may stay, which moves a point by 1% of a spacing, and β by twice that at most.
    assert doubled.parameters == pytest.approx(clean.parameters, abs=0.02)
    assert doubled.parameters["beta"] > 0.55
    assert doubled.notes[0].startswith(f"{round(share * len(SITES))} positions repeat others")
    assert not any("near-duplicates" in x for x in clean.notes)


def test_a_fixed_value_need_be_valid_only_at_the_merged_intensity():
    fixed = {"scale": 0.5}  # which allows an intensity of up to 1.27
    result = stats.fit(with_duplicates(SITES, 0.5), SQUARE, "gaussian", fixed=fixed)
    assert result.kernel.intensity == pytest.approx(len(SITES) / SQUARE.volume)
    with pytest.raises(dpp.InputError, match="fixed must map names"):
        stats.fit(SITES, SQUARE, "gaussian", fixed=[0.5])


@slow
def test_trends_and_simulations_see_the_merged_patterns():
    patterns = [SITES, 20 - SITES[::2]]
    asked = {"trend": True, "bootstrap": 19, "envelope": 19, "randomness": 19, "rng": 0}
    clean = stats.fit(patterns, SQUARE, "gaussian", **asked)
    doubled = stats.fit([with_duplicates(x, 0.1, 0) for x in patterns], SQUARE, "gaussian", **asked)
    assert doubled.figures() == clean.figures()
    assert doubled.trend.covariance == pytest.approx(clean.trend.covariance)


def test_tight_clusters_stay_clusters():
    points = with_duplicates(SQUARE.uniform(200, rng=0), 1)
    result = stats.fit(points, SQUARE, "gaussian")
    assert result.clustered
    assert result.counts == (400,)
    assert "if each group is one site" in result.notes[0]


@pytest.mark.parametrize("step", [1e-9, 0.05, 0.25, 0.5])
def test_chance_and_rounding_make_no_duplicates(step):
    patterns = [np.round(SQUARE.uniform(400, rng=i) / step) * step for i in range(20)]
    assert [duplicate_distance(Dataset.of(x, SQUARE)) for x in patterns] == [None] * 20


@slow
def test_a_family_may_crowd_its_own_points():
    points = dpp.sample(dpp.make_kernel("truncated-ginibre", n=12), dpp.Ball(8), rng=0)
    window = dpp.Ball(90)
    assert duplicate_distance(Dataset.of(points, window))
    result = stats.fit(
        points, window, "truncated-ginibre", method="likelihood", fixed={"n": 12, "intensity": 0.3}
    )
    assert not any("near-duplicates" in x for x in result.notes)


def test_merging_does_not_run_along_a_chain_or_depend_on_the_order():
    chain = np.arange(7.0)[:, None]
    for points in (chain, np.random.default_rng(0).permutation(chain)):
        assert sorted(merge_within(points, 1.5).ravel()) == [0, 2, 4, 6]
