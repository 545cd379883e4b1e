"""Checks of the spectrum, against the formula and against quadrature."""

import math

import numpy as np

from dppcore.probing.formula import evaluate
from dppcore.spectra.proposal import Proposal
from dppcore.spectra.spectrum import Spectrum
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, squared_norms
from dppcore.testing.bumps import Waves, as_rows
from dppcore.testing.case import Case
from dppcore.testing.quadrature import Rule, rules_for, with_error
from dppcore.testing.report import NotCheckedError, require
from dppcore.testing.thresholds import bernstein
from dppcore.windows import Window

_NODES = 6000  # of a quadrature: finer modes can be checked, more slowly
_PROPOSALS = 60_000  # four times as many find a bias half as large
_SLOW_FREQUENCIES = np.geomspace(2, 12, 12)  # per width of the window: up to about two periods


def check_eigenvalues(case: Case) -> None:
    """The eigenvalues lie in [0, 1], both as listed and as the formula implies."""
    try:
        hermitian = case.is_hermitian()
    except NotCheckedError:
        pass
    else:
        if hermitian:
            ends, error = with_error(*(values[[0, -1]] for values, _ in case.eigenpairs()))
            require(
                ends[0] >= -1e-5 * abs(ends[1]) - 1e-12,
                f"the formula has the eigenvalue {ends[0]:.4g}, below 0",
            )
            require(
                ends[1] <= 1 + error[1], f"the formula has the eigenvalue {ends[1]:.6g}, above 1"
            )
    spectrum = case.spectrum()
    values = spectrum.eigenvalues
    require(np.all((values >= 0) & (values <= 1)), "a listed eigenvalue lies outside [0, 1]")
    require(
        np.allclose(np.exp(spectrum.log_complements), 1 - values, 0, 1e-9),
        "log_complements is not log(1 - λ)",
    )
    require(
        np.allclose(np.exp(spectrum.log_eigenvalues), values, 0, 1e-9),
        "log_eigenvalues is not log λ",
    )


def check_orthonormal_modes(case: Case) -> None:
    """The modes have norm 1 and are orthogonal on their window."""
    spectrum, indices = case.spectrum(), some_modes(case, 24)
    gram, error = with_error(*(_gram(spectrum, indices, rule) for rule in _rules(case)))
    if error.max() > 0.1:
        raise NotCheckedError("the modes are too fine for quadrature on this window")
    gap = abs(gram - np.eye(len(indices)))
    row, column = np.unravel_index(gap.argmax(), gap.shape)
    require(
        gap.max() <= error.max() + 1e-4,
        f"the inner product of modes {indices[row]} and {indices[column]} is "
        f"{abs(gram[row, column]):.5g} and must be {int(row == column)}",
    )


def check_modes_reproduce_kernel(case: Case) -> None:
    """Σ λ φ(x) conj(φ(y)) equals K(x, y), within the error that the spectrum admits to."""
    spectrum, x = case.spectrum(), case.probes()
    case.skip_if_periodic()
    total = np.zeros((len(x), len(x)), dtype=complex)
    for part in chunks(len(spectrum.eigenvalues), len(x)):
        indices = np.arange(part.start, part.stop)
        modes = spectrum.modes(x, indices)
        require(
            modes.shape == (len(x), len(indices)),
            f"modes must have shape {(len(x), len(indices))}, got {modes.shape}",
        )
        some = spectrum.modes(x, indices[1::2]) if len(indices) > 1 else modes[:, 1::2]
        # A mode that is normalised from the kernel has its rounding magnified by 1 / sqrt(λ).
        strengths = np.sqrt(spectrum.eigenvalues[indices[1::2]] / spectrum.eigenvalues.max())
        require(
            np.all(abs(some - modes[:, 1::2]) * strengths <= 1e-7 * abs(modes).max(initial=0.0)),
            "a mode depends on which others are asked for",
        )
        total += (modes * spectrum.eigenvalues[indices]) @ modes.conj().T
    exact = evaluate(case.formula(), x, x)
    scale = max(
        abs(exact).max(initial=0.0), spectrum.eigenvalues.sum() / spectrum.window.volume, 1e-300
    )
    gap = abs(total - exact).max(initial=0.0) / scale
    # The admitted error is relative to the largest intensity, which the probes may miss.
    require(
        gap <= 20 * spectrum.error_bound + 2e-5,
        f"the modes miss the kernel by {gap:.3g} of the largest intensity",
    )


def check_trace(case: Case) -> None:
    """The eigenvalues add up to the integral of the intensity."""
    spectrum = case.spectrum()
    case.skip_if_periodic()
    exact, error = with_error(
        *(weights @ case.kernel.diagonal(nodes) for nodes, weights in _rules(case))
    )
    total = spectrum.eigenvalues.sum()
    allowed = error + 2 * spectrum.error_bound * max(1, float(exact))
    require(
        abs(total - exact) <= allowed,
        f"the eigenvalues add up to {total:.7g} and the intensity to {exact:.7g}",
    )


def check_envelope(case: Case) -> None:
    """No proposal has modes that rise above its envelope."""
    spectrum, rng = case.spectrum(), case.rng("ceiling")
    for indices in (some_modes(case, 1), some_modes(case, 4), some_modes(case, 200)):
        points, ceiling = spectrum.proposal(indices).draw(5000, rng)
        require(
            len(points) == 5000,
            f"a proposal must draw the 5000 points asked for, got {len(points)}",
        )
        require(
            spectrum.window.contains(points).all(), "a proposal lies outside the spectrum's window"
        )
        if ceiling is not None:
            ratio = (spectrum.mode_density(points, indices) / ceiling).max()
            require(ratio <= 1 + 1e-9, f"the modes reach {ratio:.4g} times the ceiling")


def check_proposal_density(case: Case) -> None:
    """Proposals have the density that they state: weighting by it gives back known integrals."""
    spectrum, rng = case.spectrum(), case.rng("proposals")
    indices = some_modes(case, 4)
    proposal = spectrum.proposal(indices)
    points, ceiling = proposal.draw(_PROPOSALS, rng)
    modes = np.concatenate(
        [spectrum.modes(points[part], indices) for part in chunks(len(points), 1, 2000)]
    )
    norms = squared_norms(modes)
    heights = norms if ceiling is None else np.maximum(ceiling, norms)
    require(heights.all(), "a proposal lies where its ceiling is 0")
    _check_inner_products(modes / np.sqrt(heights)[:, None], proposal)
    _check_slow_waves(case, indices, proposal, points, norms / heights, rng)


def _check_inner_products(scaled: Array, proposal: Proposal) -> None:
    """The identity matrix needs no quadrature. Every entry's terms lie within 1 of their mean."""
    gap = abs(scaled.conj().T @ scaled / _PROPOSALS - np.eye(scaled.shape[1]) / proposal.mass).max()
    allowed = math.sqrt(2) * bernstein(1 / proposal.mass, 1.0, _PROPOSALS) + 1e-4
    require(
        gap <= allowed,
        f"weighted proposals miss the modes' inner products by {gap * proposal.mass:.3g}",
    )


def _check_slow_waves(
    case: Case,
    indices: Indices,
    proposal: Proposal,
    points: Points,
    shares: Array,
    rng: np.random.Generator,
) -> None:
    """They catch a bias that happens to leave the inner products alone."""
    spectrum, rules = case.spectrum(), _rules(case)
    waves = Waves(np.ptp(as_rows(rules[1][0]), axis=0), _SLOW_FREQUENCIES, rng)

    def tests(x: Points) -> Array:
        return np.asarray((1 + waves(x)) / 2)

    exact, error = with_error(
        *((w * spectrum.mode_density(x, indices)) @ tests(x) for x, w in rules)
    )
    means = shares @ tests(points) / _PROPOSALS
    expected, slack = exact / proposal.mass, error.max() / proposal.mass
    excess = (
        abs(means - expected)
        - slack
        - bernstein((expected + slack) * (1 - expected + slack), 1.0, _PROPOSALS)
    )
    require(
        excess.max() <= 0,
        "proposals are biased: "
        f"a weighted mean is {(means / expected)[excess.argmax()]:.4f} of its integral",
    )


def some_modes(case: Case, count: int) -> Indices:
    """The strongest mode, and others picked in proportion to their eigenvalues."""
    eigenvalues = case.spectrum().eigenvalues
    likely = np.flatnonzero(eigenvalues > 1e-4 * eigenvalues.max(initial=0.0))
    if not len(likely):
        raise NotCheckedError("the kernel has no modes on this window")
    keys = case.rng("modes").standard_exponential(len(likely)) / eigenvalues[likely]
    keys[eigenvalues[likely].argmax()] = 0
    return np.sort(likely[np.argsort(keys)[:count]])


def _rules(case: Case) -> tuple[Rule, Rule]:
    window: Window = case.spectrum().window
    bounded = window if math.isfinite(window.volume) else case.region()
    if bounded is not window and math.isfinite(case.window().volume):
        bounded = case.on(window).region()
    return rules_for(bounded, _NODES if bounded.dim > 1 else _NODES // 10, case.kernel.diagonal)


def _gram(spectrum: Spectrum, indices: Indices, rule: Rule) -> Matrix:
    nodes, weights = rule
    modes = spectrum.modes(nodes, indices)
    return np.asarray(modes.conj().T @ (modes * weights[:, None]))
