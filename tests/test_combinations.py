"""Every kernel with every window, method, transform and theory function.

An ordinary combination must give a result that holds up. A random one may raise an `InputError`
instead, but no other exception, no warning and no NaN.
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
from dppcore.core import registry
from dppcore.core.parameters import parameters_of
from dppcore.testing import strategies

ORDINARY = {  # for the parameters that have no default
    "alpha": 1.0,
    "basis": [[1, 0], [1, 1], [0, 2]],
    "beta": 0.5,
    "degree": 1,
    "edges": [(0, 1), (1, 2), (2, 0)],
    "exponents": [[0, 1]],
    "features": [[1, 0], [1, 1], [0, 2]],
    "gap": 1,
    "intensity": 1.0,
    "level": 1,
    "matrix": [[0.5, 0.2], [0.2, 0.4]],
    "n": 5,
    "nu": 4.0,
    "q": 1.0,
    "radius": 2.0,
    "scale": 0.14,
    "sigma": 4.0,
    "sizes": range(4, 12),
    "theta": 4.0,
    "times": [0, 1],
}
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


def arrange(base, window, transform):
    """The transformed kernel, and the factor on its mean count."""
    place = window if window is not None and window.volume else base.domain
    point = place.uniform(1, rng=0) if math.isfinite(place.volume) else np.zeros((1, place.dim))
    factor = {"thin": 0.5, "vary": 0.5, "erase": 0, "palm": None}.get(transform, 1)
    return TRANSFORMS[transform](base, point), factor


def random_case(name, data):
    base = build(name, data)
    window = data.draw(st.sampled_from(windows_for(base)))
    return base, window, data.draw(st.sampled_from(sorted(TRANSFORMS)))


def ordinary_cases(name):
    """Moderate parameters and a small window, with each transform that the domain allows."""
    family = registry.kernel_class(name)
    values = ORDINARY | ({"n": 4} if name == "fermi-shell" else {})  # which closes a shell
    base = family(**{key: values[key] for key, x in parameters_of(family).items() if x.required})
    domain, transforms = base.domain, ["none", "thin", "erase", "vary"]
    if isinstance(domain, dpp.Items | dpp.Sphere):
        window, transforms = None, [*transforms, "palm"]
    elif domain.is_discrete or isinstance(domain, dpp.Layers):
        window = dpp.Box(0, 2)
    else:
        side = getattr(base, "scale", 0.5)
        window, transforms = dpp.Box([0] * domain.dim, [side] * domain.dim), TRANSFORMS
    return [(base, window, transform) for transform in transforms]


def check_sampling(base, window, transform, method="auto", size=None, refusal=()):
    """Only the set-up may raise `refusal`."""
    try:
        kernel, factor = arrange(base, window, transform)
        sampler = dpp.Sampler(kernel, window, size=size, method=method, tolerance=1e-4)
    except refusal:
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


def check_theory(base, window, transform, refusal=()):
    try:
        kernel, _ = arrange(base, window, transform)
        mean = theory.count_mean(kernel, window, tolerance=1e-4)
    except refusal:
        return
    slack, variance = 1e-3 * max(mean, 1), math.inf
    assert 0 <= mean < math.inf
    with contextlib.suppress(refusal):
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
    with contextlib.suppress(refusal):
        points = dpp.sample(kernel, window, tolerance=1e-4, rng=0)
        assert math.isfinite(theory.log_density(kernel, points, window, tolerance=1e-3))
        # A fixed count allows no pattern with a point fewer. On layers it needs a Hermitian kernel.
        if variance > slack and not isinstance(kernel.domain, dpp.Layers):
            ratio = theory.papangelou(kernel, points[:1], points[1:], window, tolerance=1e-3)
            assert np.all(ratio > 0)
    with contextlib.suppress(refusal if has_radial_functions(kernel) else dpp.InputError):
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


def has_radial_functions(kernel):
    return isinstance(kernel.domain, dpp.Euclidean) and kernel.is_stationary


@pytest.mark.slow
@pytest.mark.parametrize("name", dpp.kernel_names())
def test_sampling_is_right_and_refuses_no_ordinary_case(name, monkeypatch):
    @settings(max_examples=25)
    @given(st.data())
    def check_random_cases(data):
        method = data.draw(st.just("auto") | st.sampled_from(registry.plugins.names("method")))
        size = data.draw(st.sampled_from([None, None, None, 0, 1, 2]))
        try:
            case = random_case(name, data)
        except dpp.InputError:
            return
        check_sampling(*case, method, size, refusal=dpp.InputError)

    for case in ordinary_cases(name):
        check_sampling(*case)
    monkeypatch.setenv("DPPCORE_MEMORY_GB", "0.09")  # big jobs are refused, which keeps this quick
    check_random_cases()


@pytest.mark.slow
@pytest.mark.parametrize("name", dpp.kernel_names())
def test_theory_is_consistent_and_refuses_no_ordinary_case(name, monkeypatch):
    @settings(max_examples=10)
    @given(st.data())
    def check_random_cases(data):
        try:
            case = random_case(name, data)
        except dpp.InputError:
            return
        check_theory(*case, refusal=dpp.InputError)

    for base, window, transform in ordinary_cases(name):
        # On a whole domain, rounding hides whether a Palm kernel can leave it empty.
        if transform in ("none", "thin") or (transform == "palm" and window is not None):
            check_theory(base, window, transform)
    monkeypatch.setenv("DPPCORE_MEMORY_GB", "0.04")
    check_random_cases()
