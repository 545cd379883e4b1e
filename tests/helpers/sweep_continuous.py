"""One random case of a kernel on continuous space, against plain quadrature of its formula."""

import math

import numpy as np
from scipy import integrate

import dppcore as dpp
from dppcore import theory
from dppcore.core import registry
from dppcore.core.choice import cheapest_cost
from dppcore_fermi.lattice import shortest_vectors
from formulas import Formula, Sine, ginibre_formula, hermite_formula, oblong_gaussian
from laws import assert_count_law
from sweep_rule import (
    REFUSED,
    agrees,
    any_method,
    assert_sum_of_coins,
    attempt,
    pick,
    refusable,
    spread,
    timed,
)

LONGEST = 30  # estimated seconds
SECONDS_OF_DRAWS = 0.4  # by the sampler's estimate, so that a seed always means the same work


def _intensity(rng):
    return pick(rng, 1.0, spread(rng, 0.05, 20), spread(rng, 1e-12, 1e12))


def _count(rng):
    return int(pick(rng, spread(rng, 1, 12), spread(rng, 1, 40), spread(rng, 1, 700)))


def _beta(rng):
    return pick(rng, 1.0, rng.uniform(0.1, 1), rng.uniform(0.1, 1), spread(rng, 1e-6, 1))


def _isotropic(name, **shapes):
    def parameters(rng):
        given = {key: spread(rng, *ends) for key, ends in shapes.items()}
        given |= {"intensity": _intensity(rng), "dim": pick(rng, 1, 1, 2, 2, 2, 3, 5)}
        largest = registry.kernel_class(name).parameter_bounds(given)["scale"][1]
        share = pick(rng, 1.0, rng.uniform(0.4, 1), rng.uniform(0.4, 1), spread(rng, 1e-3, 1))
        return given | {"scale": share * largest}

    return parameters


def _shells(rng, gapped):
    dim = pick(rng, 1, 2, 2, 3, 4)
    closing = shortest_vectors(_count(rng) + 12, dim)[1].tolist()
    core, start, end = sorted(int(rng.choice(closing)) for _ in range(3))
    shape = {"n": core + end - start, "gap": start - core, "core": core} if gapped else {"n": end}
    return shape | {"dim": dim, "intensity": _intensity(rng)}


def _exponents(rng):
    return [
        [pick(rng, 0, -0.5, spread(rng, 0.01, 1e3) - 1) for _ in "ab"]
        for _ in range(pick(rng, 1, 1, 2, 3))
    ]


PARAMETERS = {
    "ginibre": lambda rng: {"intensity": _intensity(rng)},
    "beta-ginibre": lambda rng: {"intensity": _intensity(rng), "beta": _beta(rng)},
    "palm-ginibre": lambda rng: {"intensity": _intensity(rng), "beta": _beta(rng)},
    "polyanalytic-ginibre": lambda rng: {
        "intensity": _intensity(rng),
        "level": int(spread(rng, 1, 52)) - 1,
    },
    "truncated-ginibre": lambda rng: {"intensity": _intensity(rng), "n": _count(rng)},
    "conditioned-ginibre": lambda rng: {"radius": _intensity(rng) ** 0.5, "n": _count(rng)},
    "bergman": lambda rng: {},
    "fermi-sphere": lambda rng: _shells(rng, gapped=False),
    "fermi-shell": lambda rng: _shells(rng, gapped=True),
    "fermi-sphere-limit": lambda rng: {"intensity": _intensity(rng), "dim": pick(rng, 1, 2, 3, 4)},
    "cue": lambda rng: {"n": _count(rng)},
    "spherical-harmonics": lambda rng: {"degree": math.isqrt(_count(rng)) - 1},
    "gue": lambda rng: {"n": _count(rng)},
    "laguerre": lambda rng: {"n": _count(rng), "alpha": spread(rng, 0.01, 1e3) - 1},
    "airy": lambda rng: {},
    "hard-edge": lambda rng: {"alpha": spread(rng, 0.01, 1e2) - 1},
    "spherical-ensemble": lambda rng: {"n": _count(rng)},
    "jacobi": lambda rng: {"n": _count(rng), "exponents": _exponents(rng)},
    "gaussian": _isotropic("gaussian"),
    "matern": _isotropic("matern", nu=(0.05, 50)),
    "cauchy": _isotropic("cauchy", nu=(0.05, 50)),
    "bessel": _isotropic("bessel", sigma=(1e-3, 100)),
    "power-exponential": _isotropic("power-exponential", nu=(0.2, 50)),
}
FORMULAS = {
    "sine formula": lambda rng: Sine(_intensity(rng)),
    "ginibre formula": lambda rng: Formula(ginibre_formula),
    "oblong formula": lambda rng: Formula(oblong_gaussian),
    "hermite formula": lambda rng: Formula(hermite_formula(int(spread(rng, 1, 12))), 1),
}
NAMES = [*PARAMETERS, *FORMULAS]


def run(name, rng, log):
    with refusable():
        if name in FORMULAS:
            base = FORMULAS[name](rng)
        else:
            base = dpp.make_kernel(name, **PARAMETERS[name](rng))
        log(base)
        kernel, spacing = base, _spacing(base)
        window = _window(base, spacing, rng)
        log(window)
        window = base.resolve_window(window)
        for _ in range(pick(rng, 0, 0, 1, 1, 2)):
            kernel, window, spacing = _transform(kernel, window, spacing, rng, log)
        kernel.resolve_window(window)
        check = pick(rng, _check_draws, _check_draws, _check_counts, _check_density, _check_radial)
        log(check.__name__)
        return check(kernel, window, spacing, rng, log)
    return False


def _spacing(kernel):
    domain = kernel.domain
    if hasattr(kernel, "intensity"):
        return kernel.intensity ** (-1 / domain.dim)
    if math.isfinite(domain.volume) and hasattr(kernel, "n"):
        return (domain.volume / kernel.n) ** (1 / domain.dim)
    return 0.3 if domain == dpp.Ball(1) else 1.0


def _window(kernel, spacing, rng):
    domain, dim = kernel.domain, kernel.domain.dim
    finite = math.isfinite(kernel.expected_count(domain))
    if isinstance(domain, dpp.Sphere) or (finite and rng.random() < 0.25):
        return None
    count = pick(rng, *(spread(rng, *ends) for ends in ((1e-9, 1), (1, 8), (1, 30), (30, 3000))))
    side = spacing * count ** (1 / dim)
    center = spacing * rng.normal(size=dim) * pick(rng, 0, 0.3, 2, 1e5 * (not finite))
    if math.isfinite(domain.volume):
        room = domain.volume ** (1 / dim) / 2
        side, center = min(side, room * rng.uniform(0.3, 1.2)), np.clip(center, -room / 4, room / 4)
    elif finite and rng.random() < 0.5:
        side = spacing * spread(rng, 10, 1e9)
        if rng.random() < 0.5:
            return dpp.Box(center, center + pick(rng, side, math.inf))
    if domain == dpp.Box(0, math.inf):
        start = pick(rng, 0, abs(center))
        return dpp.Box(start, start + side)
    half = side / 2 * pick(rng, 1, 1, np.exp(rng.uniform(-1, 1, dim) * pick(rng, 1, 5)))
    shape = pick(rng, "ball", "box", "box", "polygon" if dim == 2 else "ball", "torus")
    if shape == "ball":
        return dpp.Ball(side / 2, center)
    if shape == "polygon":
        angles = (np.arange(corners := rng.integers(3, 8)) + rng.random()) * 2 * np.pi / corners
        outline = np.column_stack([np.cos(angles), np.sin(angles)]) * half
        outline *= rng.uniform(0.6, 1, (corners, 1))
        return dpp.Polygon(center + outline, [center + 0.25 * outline] * rng.integers(2))
    if shape == "torus" and hasattr(kernel, "scale"):
        return dpp.Torus(2 * half + 0 * center, center)
    return dpp.Box(center - half, center + half)


def _transform(kernel, window, spacing, rng, log):
    kind = pick(rng, "thin", "vary", "dilate", "palm", "shift")
    if kind == "thin":
        log(f"thinned by {(share := pick(rng, rng.random(), spread(rng, 1e-9, 1), 0, 1))}")
        return dpp.thin(kernel, share), window, spacing
    if kind == "vary":
        log(f"thinned by a wave of {(wave := spread(rng, 0.1, 2) / spacing)}")
        return dpp.thin(kernel, lambda x: 0.6 + 0.4 * np.cos(wave * x[:, 0])), window, spacing
    if kind == "dilate":
        log(f"dilated by {(factor := spread(rng, 1e-6, 1e6))}")
        return dpp.dilate(kernel, factor), window.affine(factor), spacing * factor
    if kind == "palm":
        log(f"given {(points := _places(kernel, window, spacing, pick(rng, 1, 2), rng)).tolist()}")
        return dpp.palm(kernel, points), window, spacing
    log(f"shifted by {(shift := spacing * rng.normal(size=window.dim) * pick(rng, 1, 100))}")
    moved = dpp.pushforward(
        kernel,
        lambda x: x + shift,
        inverse=lambda x: x - shift,
        jacobian=lambda x: 1.0,
        domain=kernel.domain.affine(1.0, shift),
    )
    return moved, window.affine(1.0, shift), spacing


def _places(kernel, window, spacing, count, rng):
    if math.isfinite(window.volume):
        return window.uniform(count, rng=rng)
    points = spacing * rng.normal(size=(count, window.dim))
    return points[window.contains(points)]


class Reference:
    """The kernel on two Gauss rules, with no use of the library's spectra."""

    def __init__(self, kernel, window, spacing):
        self.kernel, self.rules = kernel, []
        if math.isinf(window.volume) or not kernel.domain.encloses(window):
            return
        most = (260, 800, 1000)[min(window.dim, 3) - 1]
        density = 1e-3 / max(max(patch.lengths) for patch in window.patches())
        while window.quadrature_size(1.1 * density) <= most:
            density *= 1.1
        # Two rules that are both too coarse could agree on nothing but zeros.
        if window.quadrature_size(density) <= most and density * spacing > 3:
            self.rules = [window.quadrature(0.7 * density, -1), window.quadrature(density)]

    def __call__(self, function):
        """`function(matrix, rule)` and its error; `None` if the two rules disagree."""
        if not self.rules:
            return None, 0.0
        coarse, fine = (
            np.asarray(function(self.kernel(x, x) * np.sqrt(np.outer(w, w)), (x, w)))
            for x, w in self.rules
        )
        if fine.ndim:
            coarse = np.pad(coarse, (0, len(fine) - len(coarse)))
        error = abs(fine - coarse).max()
        return (fine, 30 * error + 1e-9) if error < 1e-4 else (None, 0.0)

    def of_eigenvalues(self, function):
        return self(lambda matrix, _: function(np.linalg.eigvalsh(matrix)[::-1]))

    def log_density(self, points):
        def bordered(matrix, rule):
            if np.linalg.eigvalsh(matrix)[-1] > 1 - 1e-5:
                return math.nan
            places, roots = (
                np.vstack([rule[0], points]),
                np.append(rule[1], [1] * len(points)) ** 0.5,
            )
            whole = self.kernel(places, places) * np.outer(roots, roots)
            whole[: len(matrix), : len(matrix)] -= np.eye(len(matrix))
            return max(np.linalg.slogdet(whole)[1], -1e300)

        return self(bordered)


def _is_long(request, method):
    """A job that is known to be long is no hang."""
    with refusable():
        return LONGEST < cheapest_cost(request, method).seconds < math.inf
    return False


def _check_draws(kernel, window, spacing, rng, log):
    method = pick(rng, "auto", "auto", "front", any_method(rng))
    usual = kernel.expected_count(window)
    size = pick(rng, None, None, None, int(rng.poisson(min(usual, 60))), int(rng.integers(3)))
    copies = 2 if size is None and rng.random() < 0.1 else 1
    process = dpp.superpose(kernel, kernel) if copies == 2 else kernel
    log(f"method={method} size={size} copies={copies} tolerance={(asked := _tolerance(rng))}")
    if _is_long(dpp.Request(process, window, size, asked, repeated=False), method):
        return False
    sampler, tolerance = attempt(
        lambda t: dpp.Sampler(process, window, size=size, method=method, tolerance=t), asked
    )
    if sampler is REFUSED:
        return False
    log(sampler)
    assert sampler.error_bound <= tolerance
    seconds = 1e-3 + 3e-5 * sampler.expected_count
    if math.isinf(sampler.cost.seconds):
        seconds += 1e-3 * sampler.expected_count**1.5
    else:
        seconds += sampler.cost.seconds / (1 if sampler.method in ("matrix", "parent") else 30)
    draws = int(np.clip(SECONDS_OF_DRAWS / (seconds + 0.02 * (sampler.method == "tiled")), 1, 300))
    if LONGEST < sampler.cost.seconds < math.inf:
        return False
    with timed(lambda: sampler.cost.seconds + draws * sampler.draw_seconds):
        patterns = list(dpp.iter_samples(sampler, draws=draws, rng=rng))
    for points in patterns:
        assert np.isfinite(points).all()
        assert window.contains(points).all() or _on_the_boundary(window, points)
        assert size in (None, len(points))
    if size is None:
        _check_law(kernel, window, spacing, patterns, copies, tolerance)
    return True


def _on_the_boundary(window, points):
    strays = points[~window.contains(points)]
    return abs(window.distance_to_boundary(strays)).max() <= 1e-14 * abs(strays).max()


def _check_law(kernel, window, spacing, patterns, copies, tolerance):
    counts = np.array([len(points) for points in patterns])
    eigenvalues, _ = Reference(kernel, window, spacing).of_eigenvalues(lambda values: values)
    if eigenvalues is not None and tolerance <= 1e-4:
        if eigenvalues.sum() * len(counts) > 100 and (eigenvalues * (1 - eigenvalues)).sum() > 0.3:
            assert_count_law(counts, np.tile(eigenvalues, copies))
        mean, variance = eigenvalues.sum(), (eigenvalues * (1 - eigenvalues)).sum()
    else:
        mean, served = attempt(lambda t: theory.count_mean(kernel, window, tolerance=t), 1e-3)
        if mean is REFUSED or max(served, tolerance) > 1e-3:
            return
        variance = mean
    repeats = copies * len(counts)
    assert_sum_of_coins(counts.sum(), repeats * mean, repeats * variance)


def _tolerance(rng):
    return pick(rng, 1e-6, 1e-6, 1e-3, spread(rng, 1e-12, 1e-2))


def _law(eigenvalues):
    law = np.ones(1)
    for value in eigenvalues:
        law = np.convolve(law, [1 - value, value])
    return law


def _check_counts(kernel, window, spacing, rng, log):
    reference, tolerance = Reference(kernel, window, spacing), _tolerance(rng)
    function, formula = pick(
        rng,
        (theory.count_mean, np.sum),
        (theory.count_variance, lambda values: values @ (1 - values)),
        (theory.count_pmf, _law),
        (theory.log_hole_probability, None),
        (
            lambda k, w, tolerance: theory.truncation_distance(k, w, 1, tolerance=tolerance),
            lambda values: values[1:].sum(),
        ),
    )
    log(f"{function.__name__} tolerance={tolerance}")
    if formula is None:
        exact, slack = reference.log_density(np.empty((0, window.dim)))
    else:
        exact, slack = reference.of_eigenvalues(formula)
    scale = max(1.0, kernel.expected_count(window), 0 if exact is None else np.max(abs(exact)))
    return agrees(
        lambda t: function(kernel, window, tolerance=t),
        tolerance,
        exact,
        scale=scale,
        slack=slack,
        estimate=_spectrum_seconds(kernel, window),
    )


def _spectrum_seconds(kernel, window):
    """`theory` gives no estimate, so that of the spectrum stands in."""
    return lambda tolerance: kernel.spectrum_cost(window, tolerance).seconds


def _check_density(kernel, window, spacing, rng, log):
    if kernel.expected_count(window) > 300:
        return False
    request = dpp.Request(kernel, window, None, 1e-4, repeated=False)
    if _is_long(request, "auto"):
        return False
    with timed(lambda: cheapest_cost(request).seconds):
        points = dpp.sample(kernel, window, tolerance=1e-4, rng=rng)
    if rng.random() < 0.3:
        points = np.vstack([points, _places(kernel, window, spacing, 1, rng)])
    points = points[window.contains(points)]
    reference, tolerance = Reference(kernel, window, spacing), _tolerance(rng)
    log(f"{len(points)} points, tolerance={tolerance}")
    exact, slack = reference.log_density(points)
    exact = None if exact is None or exact < -1e200 else exact
    scale = max(len(points), 1.0, 0 if exact is None or len(points) else -exact)
    estimate = _spectrum_seconds(kernel, window)
    if rng.random() < 0.6 or not len(points):

        def density(tolerance):
            return theory.log_density(kernel, points, window, tolerance=tolerance)

        return agrees(density, tolerance, exact, scale=scale, slack=slack, estimate=estimate)
    fewer, more_slack = reference.log_density(points[:-1])

    def log_ratio(tolerance):
        ratio = theory.papangelou(kernel, points[-1:], points[:-1], window, tolerance=tolerance)
        return math.log(max(ratio[0], 1e-300))

    # The ratio is accurate beside the intensity, and so its logarithm only where it is not small.
    ratio = None if exact is None or fewer is None else exact - fewer
    if ratio is not None:
        scale *= max(1.0, min(math.exp(min(-ratio, 300)) * spacing**-window.dim, 1e300))
    slack = (slack + more_slack) * scale
    return agrees(log_ratio, tolerance, ratio, scale=scale, slack=slack, estimate=estimate)


def _check_radial(kernel, window, spacing, rng, log):
    dim, tolerance = window.dim, _tolerance(rng)
    r = spacing * pick(rng, rng.uniform(0.05, 1.2), spread(rng, 1e-8, 6))
    name = pick(rng, *RADIAL)
    log(f"{name} r={r} tolerance={tolerance}")
    origin, step = np.zeros((1, dim)), np.eye(dim)[:1]
    isotropic = isinstance(kernel.domain, dpp.Euclidean)
    if isotropic and dim == 2:  # it may differ by direction
        step = np.exp(1j * np.pi * np.arange(400) / 400).view(float).reshape(-1, 2)

    def pairs(t):
        return 1 - np.mean(abs(kernel(origin, t * step) / kernel.diagonal(origin)[0]) ** 2)

    if name == "pair_correlation":
        value = theory.pair_correlation(kernel, r)
        assert 0 <= value <= 1
        assert not isotropic or abs(value - pairs(r)) < 1e-9
        return True
    ball = dpp.Ball(r, origin[0])
    if name == "k_function":
        value = theory.k_function(kernel, r) / ball.volume
        assert 0 <= value <= 1 + 1e-9
        if isotropic:
            exact, error, *_ = integrate.quad(
                lambda u: dim * u ** (dim - 1) * pairs(u * r),
                0,
                1,
                points=np.geomspace(1e-6, 0.5, 12),
                full_output=True,
                limit=200,
            )
            assert abs(value - exact) < 1e-6 + 30 * error
        return True
    exact, slack = None, 0.0
    if name in ("void_exclusion", "particle_exclusion", "number_variance"):
        kernel.check_window(ball)
        seen = dpp.palm(kernel, origin) if name == "particle_exclusion" else kernel
        formula = (lambda x: x @ (1 - x)) if name == "number_variance" else lambda x: (1 - x).prod()
        exact, slack = Reference(seen, ball, spacing).of_eigenvalues(formula)
    arguments = {"structure_factor": [r / spacing**2 * 5], "mean_nearest_neighbor": []}.get(
        name, [r]
    )
    function = getattr(theory, name)
    return agrees(
        lambda t: function(kernel, *arguments, tolerance=t),
        tolerance,
        exact,
        scale=max(1.0, ball.volume / spacing**dim),
        slack=slack,
    )


RADIAL = (
    "pair_correlation",
    "k_function",
    "void_exclusion",
    "particle_exclusion",
    "number_variance",
    "j_function",
    "void_density",
    "particle_conditional",
    "structure_factor",
    "mean_nearest_neighbor",
)
