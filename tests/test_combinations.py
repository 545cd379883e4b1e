"""Every kernel with every window, method, transform and theory function.

Each combination must give a result that holds up, or a `DPPError`: no other exception, no warning
and no NaN.
"""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dppcore as dpp
from dppcore import theory
from dppcore.host import registry
from dppcore.testing import strategies

EXTREMES = {
    "intensity": [1e-12, 1e12],
    "beta": [1e-3, 1e-12],
    "n": [0, 1],
    "radius": [1e-9, 1e9],
    "degree": [0],
    "level": [20],
    "dim": [1, 3],
}
TRANSFORMS = {
    "none": lambda kernel, point: kernel,
    "thin": lambda kernel, point: dpp.thin(kernel, 0.5),
    "erase": lambda kernel, point: dpp.thin(kernel, 0),
    "vary": lambda kernel, point: dpp.thin(kernel, lambda x: np.full(len(x), 0.5)),
    "dilate": lambda kernel, point: dpp.dilate(dpp.dilate(kernel, 1e3), 1e-3),
    "palm": lambda kernel, point: dpp.palm(kernel, point),
    "map": lambda kernel, point: dpp.pushforward(
        kernel, np.positive, inverse=np.positive, jacobian=lambda x: 1
    ),
    "superpose": lambda kernel, point: dpp.superpose(kernel),
}


@pytest.fixture(autouse=True)
def _small_memory(request, monkeypatch):
    """Big jobs are refused, which keeps this quick."""
    monkeypatch.setenv("DPPCORE_MEMORY_GB", "0.04" if "theory" in request.node.name else "0.09")


def build(name, data):
    family = registry.kernel_class(name)
    parameters = data.draw(strategies.parameters(family))
    extreme = data.draw(st.sampled_from([None, *sorted(set(EXTREMES) & set(parameters))]))
    if extreme is not None:
        value = data.draw(st.sampled_from(EXTREMES[extreme]))
        if extreme == "intensity" and "scale" in parameters:
            parameters["scale"] *= (parameters["intensity"] / value) ** (1 / parameters["dim"])
        parameters[extreme] = value
    return family(**parameters)


def windows_for(kernel):
    domain, dim = kernel.domain, kernel.domain.dim
    if isinstance(domain, dpp.Items):
        return [None, dpp.Items([]), dpp.Items([0]), dpp.Items([99]), dpp.Box(0, 1)]
    unit = max(getattr(kernel, "intensity", 1), 1e-13) ** (-1 / dim)
    unit = min(
        unit,
        0.5 * getattr(domain, "radius", math.inf),
        0.5 if isinstance(domain, dpp.Box) else math.inf,
    )
    ones = np.full(dim, unit)
    shapes = [
        None,
        dpp.Ball(0.8 * unit, 0 * ones),
        dpp.Ball(unit / 2, ones / 3),
        dpp.Ball(1e-6 * unit, ones / 2),
    ]
    shapes += [
        dpp.Box(0 * ones, ones),
        dpp.Box(0 * ones, ones * [1e-7, *[1] * (dim - 1)]),
        dpp.Torus(2 * ones),
        dpp.Items(2),
    ]
    return [*shapes, dpp.Polygon(unit * np.array([(0, 0), (1, 0), (0.3, 0.3), (0, 1)]))]


def arrange(name, data):
    """The base kernel, the transformed one, its window, and the factor on its mean count."""
    base = build(name, data)
    window = data.draw(st.sampled_from(windows_for(base)))
    transform = data.draw(st.sampled_from(sorted(TRANSFORMS)))
    place = window if window is not None and window.volume else base.domain
    point = place.uniform(1, rng=0) if math.isfinite(place.volume) else np.zeros((1, place.dim))
    factor = {"thin": 0.5, "vary": 0.5, "erase": 0, "palm": None}.get(transform, 1)
    return base, TRANSFORMS[transform](base, point), window, factor


@pytest.mark.slow
@pytest.mark.parametrize("name", dpp.kernel_names())
@settings(max_examples=25)
@given(data=st.data())
def test_sampling_is_right_or_refused(name, data):
    method = data.draw(st.just("auto") | st.sampled_from(registry.plugins.names("method")))
    size = data.draw(st.sampled_from([None, None, None, 0, 1, 2]))
    try:
        base, kernel, window, factor = arrange(name, data)
        sampler = dpp.Sampler(kernel, window, size=size, method=method, tolerance=1e-4)
    except dpp.InputError:
        return
    patterns = list(dpp.iter_samples(sampler, draws=12, rng=0))
    pooled = np.concatenate(patterns)
    assert sampler.error_bound <= 1e-4
    assert sampler.window.contains(pooled).all()
    assert all(len(np.unique(points, axis=0)) == len(points) for points in patterns)
    if size is not None:
        assert {len(points) for points in patterns} == {size}
    elif factor is not None:
        # A determinantal count is more concentrated than a Poisson one.
        law = stats.poisson(12 * factor * theory.count_mean(base, window, tolerance=1e-2))
        assert min(law.cdf(len(pooled)), law.sf(len(pooled) - 1)) > 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", dpp.kernel_names())
@settings(max_examples=10)
@given(data=st.data())
def test_theory_is_consistent_or_refused(name, data):
    try:
        _, kernel, window, _ = arrange(name, data)
        mean = theory.count_mean(kernel, window, tolerance=1e-4)
    except dpp.InputError:
        return
    slack = 1e-3 * max(mean, 1)
    assert 0 <= mean < math.inf
    with contextlib.suppress(dpp.InputError):
        variance = theory.count_variance(kernel, window, tolerance=1e-4)
        assert -slack <= variance <= mean + slack
        law = theory.count_pmf(kernel, window, tolerance=1e-4)
        k = np.arange(len(law))
        assert (law.sum(), law @ k, law @ (k - mean) ** 2) == pytest.approx(
            (1, mean, variance), abs=slack
        )
        assert np.exp(theory.log_hole_probability(kernel, window, tolerance=1e-4)) == pytest.approx(
            law[0], abs=1e-3
        )
    with contextlib.suppress(dpp.InputError):
        points = dpp.sample(kernel, window, tolerance=1e-4, rng=0)
        assert math.isfinite(theory.log_density(kernel, points, window, tolerance=1e-3))
        assert np.all(theory.papangelou(kernel, points[:1], points[1:], window, tolerance=1e-3) > 0)
    with contextlib.suppress(dpp.InputError):
        origin = np.zeros((1, kernel.domain.dim))
        r = np.array([0, 0.3]) * max(theory.intensity(kernel, origin)[0], 1e-13) ** (
            -1 / kernel.domain.dim
        )
        assert np.all(
            (theory.pair_correlation(kernel, r) >= 0) & (theory.pair_correlation(kernel, r) <= 1)
        )
        assert 0 <= theory.k_function(kernel, r[1]) <= dpp.Ball(r[1], origin[0]).volume * (1 + 1e-9)
        void, particle = (
            f(kernel, r, tolerance=1e-4) for f in (theory.void_exclusion, theory.particle_exclusion)
        )
        assert np.all((void <= particle + 1e-4) & (particle <= 1))
