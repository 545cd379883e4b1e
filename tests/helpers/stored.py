"""Kernels, windows and fits as a user would store them: pickled after use, with their caches.

    python tests/helpers/stored.py tests/stored/NAME.pickle

writes them, each beside values that it gave. Run it with the release whose files are to be kept
readable. `tests/test_stored.py` loads every such file.
"""

import pickle
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import dppcore as dpp
from dppcore import stats, theory
from dppcore_polynomial import log_gas

make = dpp.make_kernel
SQUARE = dpp.Box((0, 0), (4, 4))
YARD = [(0, 0), (4, 0), (4, 2), (2, 4), (0, 4)]
MAP = dpp.Raster([[0.2, 0.9], [0.5, 1.0]], (0, 0), (4, 4))


def windows():
    return {
        "ball": dpp.Ball(2, (2, 2)),
        "box": SQUARE,
        "items": dpp.Items([1, 4, 6]),
        "layers": dpp.Layers(dpp.Box(0, 1), 2),
        "mask": dpp.as_window(dpp.Raster([[1, 1, 1], [1, 0, 1], [1, 1, 1]], (0, 0), (4, 4))),
        "polygon": dpp.Polygon(YARD),
        "polygons": dpp.MultiPolygon([dpp.Polygon(YARD), dpp.Polygon(np.add(YARD, 5))]),
        "sites": dpp.Sampler(make("discrete-sine"), dpp.Box(0, 5)).window,
        "sphere": dpp.Sphere(),
        "torus": dpp.Torus((4, 4)),
    }


def kernels():
    """Each with a window to use it on."""
    features, ring = np.random.default_rng(0).normal(size=(6, 3)), [(0, 1), (1, 2), (2, 0), (2, 3)]
    basis, gaussian = np.linalg.qr(features)[0], make("gaussian", intensity=1, scale=0.5)
    planar = "cauchy", "matern", "power-exponential"
    whole = "truncated-ginibre", "spherical-ensemble", "cue", "gue", "aztec-diamond"
    made = {name: (make(name, intensity=1, scale=0.15, nu=2), dpp.Ball(1)) for name in planar}
    made |= {name: (make(name, n=3), None) for name in (*whole, "carries", "descents")}
    made |= {name: (make(name), dpp.Ball(1)) for name in ("ginibre", "palm-ginibre")}
    made |= {name: (make(name), dpp.Box(-4, 3)) for name in ("airy", "discrete-sine")}
    return made | {
        "bergman": (make("bergman"), dpp.Ball(0.8)),
        "bessel": (make("bessel", intensity=1, scale=0.3, sigma=1), dpp.Ball(1)),
        "beta-ginibre": (make("beta-ginibre", beta=0.5), dpp.Ball(2)),
        "conditioned-ginibre": (make("conditioned-ginibre", n=3, radius=1), None),
        "extended-sine": (make("extended-sine", times=[0, 1]), dpp.Box(0, 2)),
        "feature-ensemble": (make("feature-ensemble", features=features), None),
        "fermi-sphere": (make("fermi-sphere", n=5), None),
        "fermi-sphere-limit": (make("fermi-sphere-limit"), dpp.Ball(1)),
        "forest-roots": (make("forest-roots", edges=ring, q=1), None),
        "gaussian": (gaussian, SQUARE),
        "hard-edge": (make("hard-edge", alpha=1), dpp.Box(0, 50)),
        "jacobi": (make("jacobi", n=3, exponents=[[0, 0]]), None),
        "l-ensemble": (make("l-ensemble", matrix=features @ features.T), None),
        "laguerre": (make("laguerre", n=3, alpha=1), None),
        "marginal": (make("marginal", matrix=basis @ basis.T / 2), None),
        "plancherel": (make("plancherel", theta=2), dpp.Box(-5, 5)),
        "polyanalytic-ginibre": (make("polyanalytic-ginibre", level=1), dpp.Ball(1)),
        "projection": (make("projection", basis=basis), None),
        "spanning-tree": (make("spanning-tree", edges=ring), None),
        "spherical-harmonics": (make("spherical-harmonics", degree=1), None),
        "survey-design": (make("survey-design", sizes=np.arange(4, 10), n=2), None),
        "dilated": (dpp.dilate(make("ginibre"), 2), dpp.Ball(2)),
        "palm": (dpp.palm(make("ginibre"), [[0.5, 0]]), dpp.Ball(2)),
        "thinned": (dpp.thin(gaussian, 0.5), SQUARE),
        "thinned by a map": (dpp.thin(gaussian, MAP), SQUARE),
        "mapped": (
            dpp.pushforward(make("gue", n=3), np.sinh, inverse=np.arcsinh, jacobian=np.cosh),
            None,
        ),
        **conditioned(gaussian),
        **of_finite_rank(),
    }


def conditioned(gaussian):
    left, arc, sine = dpp.Box((-2, 0), (0, 2)), dpp.Box(1, 5), make("discrete-sine")
    return {
        "given locally": (dpp.given(gaussian, [[-0.4, 1]], left), dpp.Box((0, 0), (2, 2))),
        "given projection": (dpp.given(make("cue", n=4), [0.5, 1.5], dpp.Box(0, 2)), arc),
        "given sites": (dpp.given(sine, [0, 2], dpp.Box(0, 2)), dpp.Box(3, 9)),
    }


def of_finite_rank():
    """From NumPy's own functions, so that loading them needs nothing of this file."""
    powers, interval = partial(np.power, [1.0, 2.0, 3.0]), dpp.Box(-1, 1)
    part = dpp.Box(0.1, 1)
    return {
        "span": (dpp.from_functions(powers, interval), None),
        "occupied": (dpp.from_functions(np.sign, dpp.Box(0, 1), occupations=[0.9]), part),
        "biorthogonal": (dpp.from_functions(powers, interval, duals=powers), None),
        "log gas": (log_gas(partial(np.linalg.norm, axis=1), 3, dpp.Box(0, 2)), part),
    }


def fits():
    window = dpp.Box((0, 0), (10, 10))
    points = dpp.sample(make("gaussian", intensity=1, scale=0.5), window, rng=0)
    maps = {
        "height": dpp.Raster(np.add.outer(np.arange(5), np.arange(5)), *window.bounds),
        "soil": dpp.Raster([[1, 2], [2, 1]], *window.bounds),
    }
    options = {
        "plain": {"envelope": 19, "rng": 0},
        "linear": {"trend": True},
        "smooth": {"trend": "smooth"},
        "covariates": {"trend": maps, "categorical": ["soil"]},
    }
    options["likelihood"] = {"method": "likelihood"}
    return {name: stats.fit(points, window, "gaussian", **x) for name, x in options.items()}


def records():
    """By name: the pickle of an object, points at which it was used, and what it gave there."""
    for name, window in windows().items():
        points = window.uniform(8, rng=0)
        with suppress(dpp.DPPError):
            stats.k_function(points, window, [0.5])
        yield f"window {name}", (pickle.dumps(window), points, window.volume)
    for name, (kernel, window) in kernels().items():
        points = np.concatenate(dpp.sample_many(kernel, window, draws=3, rng=0))[:4]
        values = kernel(points, points), theory.count_mean(kernel, window)
        yield f"kernel {name}", (pickle.dumps((kernel, window)), points, values)
    for name, fit in fits().items():
        points = np.array([[1.0, 2.0], [1.3, 2.2], [8.0, 7.0]])
        values = fit.kernel(points, points), fit.figures()
        yield f"fit {name}", (pickle.dumps(fit), points, values)


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(dict(records())))
