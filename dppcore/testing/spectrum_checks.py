"""Checks of the spectrum, against the formula and against quadrature."""

import math
from contextlib import suppress

import numpy as np

from dppcore.core.proposal import Proposal
from dppcore.core.spectrum import Spectrum
from dppcore.formulas.formula import evaluate
from dppcore.support.arrays import Array, Indices, Matrix, as_rows, chunks, squared_norms
from dppcore.testing.case import FULL, Case
from dppcore.testing.groups import Waves
from dppcore.testing.quadrature import Rule, integral, rules_for, with_error
from dppcore.testing.report import CheckError, NotCheckedError, place, require
from dppcore.testing.thresholds import bernstein

_UNRELIABLE_ERROR = 0.1  # an error of the inner products at which the quadrature says nothing
_GRAM_ERROR = 1e-4  # of an inner product, beside the quadrature's; weak numerical modes need it
_MISFIT, _LEAST_MISFIT = 20, 2e-5  # times a spectrum's admitted error, and beside it
_LIKELY = 1e-4  # of the largest eigenvalue; weaker modes are all but never selected
_MANY = 200  # modes, which for most windows is all of them
_PILOT = 200  # proposals that are set aside to find a typical height of the envelope
_ENVELOPE_SHARE = 12  # of the proposals, one in so many is drawn for each of three envelopes
_PROPOSAL_RULE = "are they drawn in proportion to the envelope, and is `mass` its integral?"
_SLOW_FREQUENCIES = np.geomspace(2, 12, 12)  # per width of the window: up to about two periods


def check_eigenvalues(case: Case) -> None:
    """The eigenvalues lie in [0, 1], both as listed and as the formula implies."""
    reasons = []
    for check in (_check_implied_eigenvalues, _check_listed_eigenvalues):
        try:
            check(case)
        except NotCheckedError as reason:
            reasons.append(reason)
    if len(reasons) == 2:
        raise reasons[1]


def _check_implied_eigenvalues(case: Case) -> None:
    if not case.is_hermitian():
        raise NotCheckedError("the kernel is not Hermitian")
    ends, error = with_error(*(values[[0, -1]] for values, _ in case.eigenpairs()))
    require(
        ends[0] >= -1e-5 * abs(ends[1]) - 1e-12,
        f"the formula has the eigenvalue {ends[0]:.4g}, below 0, so no such process "
        "exists; is a sign wrong, or a parameter beyond its range?",
    )
    require(
        ends[1] <= 1 + error[1],
        f"the formula has the eigenvalue {ends[1]:.6g}, above 1, so no such process "
        "exists; is a constant factor wrong, or the intensity too high for the range?",
    )


def _check_listed_eigenvalues(case: Case) -> None:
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
    if error.max() > _UNRELIABLE_ERROR:
        raise NotCheckedError("the modes are too fine for quadrature on this window")
    gap = abs(gram - np.eye(len(indices)))
    row, column = np.unravel_index(gap.argmax(), gap.shape)
    problem = (
        f"the square of mode {indices[row]} integrates to {abs(gram[row, row]):.5g} and must to 1; "
        "is it normalised for this window?"
        if row == column
        else f"modes {indices[row]} and {indices[column]} have the inner product "
        f"{abs(gram[row, column]):.5g} and must be orthogonal; are they the modes of this window?"
    )
    require(gap.max() <= error.max() + _GRAM_ERROR, problem)


def check_modes_reproduce_kernel(case: Case) -> None:
    """Σ λ φ(x) conj(φ(y)) equals K(x, y), within the error that the spectrum admits to."""
    spectrum, x = case.spectrum(), case.probes()
    x = x if case.region().is_discrete else x[: case.depth.points]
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
    gaps = abs(total - exact) / scale
    # The admitted error is relative to the largest intensity, which the probes may miss.
    allowed = _MISFIT * spectrum.error_bound + _LEAST_MISFIT
    if not gaps.max(initial=0.0) <= allowed:
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        cause = "they give its conjugate, so is a conjugate misplaced in `modes`?"
        if abs(total.conj() - exact).max() > allowed * scale:
            cause = _likely_cause(case)
        raise CheckError(
            f"at x={place(x[row])}, y={place(x[column])} the modes miss the kernel by "
            f"{gaps.max():.3g} of the largest intensity: {cause}"
        )


def _likely_cause(case: Case) -> str:
    """Say why the modes miss the kernel, by applying it to each of the stronger ones."""
    spectrum = case.spectrum()
    indices = np.sort(np.argsort(-spectrum.eigenvalues)[:_MANY])
    with suppress(NotCheckedError):
        nodes, weights = _rules(case, case.depth.operator_nodes)[1]
        roots = np.sqrt(weights)[:, None]
        operator = roots * evaluate(case.formula(), nodes, nodes) * roots.T
        modes = roots * spectrum.modes(nodes, indices)
        images, listed = operator @ modes, spectrum.eigenvalues[indices]
        true = (modes.conj() * images).sum(axis=0).real / (squared_norms(modes.T) + 1e-300)
        residuals = np.sqrt(squared_norms((images - true * modes).T))
        missing = np.trace(operator).real - true.sum() - (spectrum.eigenvalues.sum() - listed.sum())
        if residuals.max(initial=0.0) > abs(true - listed).max(initial=0.0) / 2 + _GRAM_ERROR:
            return f"mode {indices[residuals.argmax()]} is no eigenfunction of the formula here"
        if missing > 2 * abs(true - listed).max(initial=0.0):
            return f"modes with a total eigenvalue of {missing:.3g} are not listed"
        at = abs(true - listed).argmax()
        return (
            f"mode {indices[at]} is listed with the eigenvalue {listed[at]:.6g}, but the formula "
            f"gives it {true[at]:.6g}"
        )
    return "is an eigenvalue wrong, or a mode missing?"


def check_trace(case: Case) -> None:
    """The eigenvalues add up to the integral of the intensity."""
    spectrum = case.spectrum()
    case.skip_if_periodic()
    exact, error = integral(case.kernel.diagonal, _rules(case))
    total = spectrum.eigenvalues.sum()
    allowed = error + 2 * spectrum.error_bound * max(1, float(exact))
    require(
        abs(total - exact) <= allowed,
        f"the eigenvalues add up to {total:.7g} and the intensity to {exact:.7g}; is a mode "
        "missing, or an eigenvalue wrong?",
    )


def check_envelope(case: Case) -> None:
    """No proposal has modes that rise above its envelope."""
    spectrum, rng = case.spectrum(), case.rng("envelope")
    count = case.depth.proposals // _ENVELOPE_SHARE
    for indices in (some_modes(case, 1), some_modes(case, 4), some_modes(case, _MANY)):
        points, envelope = _proposal(case, indices).draw(count, rng)
        require(
            len(points) == count,
            f"a proposal must draw the {count} points asked for, got {len(points)}",
        )
        inside = spectrum.window.contains(points)
        require(
            inside.all(),
            f"the proposal {place(points[inside.argmin()])} lies outside {spectrum.window}",
        )
        if envelope is not None:
            ratios = spectrum.mode_density(points, indices) / envelope
            require(
                ratios.max() <= 1 + 1e-9,
                f"at {place(points[ratios.argmax()])} the modes {_named(indices)} reach "
                f"{ratios.max():.4g} times the envelope, which must lie above the sum of their "
                "squares",
            )


def _proposal(case: Case, indices: Indices) -> Proposal:
    if case.depth is not FULL and type(case.spectrum()).proposal is Spectrum.proposal:
        raise NotCheckedError("the proposal is the core's own")
    return case.spectrum().proposal(indices)


def _named(indices: Indices) -> str:
    return np.array2string(indices, separator=", ", threshold=6)


def check_proposal_density(case: Case) -> None:
    """Proposals have the density that they state: weighting by it gives back known integrals."""
    spectrum, rng = case.spectrum(), case.rng("proposals")
    indices = some_modes(case, 4)
    proposal = _proposal(case, indices)
    points, envelope = proposal.draw(case.depth.proposals, rng)
    modes = np.concatenate(
        [spectrum.modes(points[part], indices) for part in chunks(len(points), 1, 2000)]
    )
    norms = squared_norms(modes)
    heights = norms if envelope is None else np.maximum(envelope, norms)
    require(heights.all(), "a proposal lies where its envelope is 0")
    _check_inner_products(modes / np.sqrt(heights)[:, None], indices, proposal)
    rules = _rules(case)
    waves = Waves(np.ptp(as_rows(rules[1][0]), axis=0), _SLOW_FREQUENCIES, rng)
    tests = (1 + waves(points)) / 2
    exact, error = integral(
        lambda x: spectrum.mode_density(x, indices)[:, None] * (1 + waves(x)) / 2, rules
    )
    # These means catch a bias that happens to leave the inner products alone.
    means = (norms / heights) @ tests / len(points)
    expected, slack = exact / proposal.mass, error.max() / proposal.mass
    allowed = slack + bernstein((expected + slack) * (1 - expected + slack), 1.0, len(points))
    excess = abs(means - expected) - allowed
    require(
        excess.max() <= 0,
        f"over proposals for the modes {_named(indices)}, a weighted mean is "
        f"{(means / expected)[excess.argmax()]:.4f} of its integral; {_PROPOSAL_RULE}",
    )
    if envelope is not None and math.isfinite(spectrum.window.volume):
        exact, error = integral(lambda x: (1 + np.hstack([waves(x), -waves(x)])) / 2, rules)
        most = (exact + error.max()) / proposal.mass
        _check_uniform_once_weighted(np.hstack([tests, 1 - tests]), envelope, most)


def _check_inner_products(scaled: Array, indices: Indices, proposal: Proposal) -> None:
    """The weighted modes are orthonormal. Every entry's terms lie within 1 of their mean."""
    count = len(scaled)
    gap = abs(scaled.conj().T @ scaled / count - np.eye(len(indices)) / proposal.mass).max()
    allowed = math.sqrt(2) * bernstein(1 / proposal.mass, 1.0, count) + _GRAM_ERROR
    require(
        gap <= allowed,
        f"weighted proposals miss the inner products of modes {_named(indices)} by "
        f"{gap * proposal.mass:.3g}; {_PROPOSAL_RULE}",
    )


def _check_uniform_once_weighted(tests: Array, envelope: Array, most: Array) -> None:
    """The means of `tests` / `envelope` are at most `most`. This sees where the modes are weak.

    The weights are capped, which can only lower a mean, so an excess is evidence.
    """
    cap = np.median(envelope[:_PILOT])
    most, shares = np.minimum(most * cap, 1), np.minimum(cap / envelope[_PILOT:], 1)
    means = shares @ tests[_PILOT:] / len(shares)
    excess = means - most - bernstein(most * (1 - most), 1.0, len(shares))
    require(
        excess.max() <= 0,
        f"a part of the window gets {(means / most)[excess.argmax()]:.3g} times its share of the "
        f"proposals; {_PROPOSAL_RULE}",
    )


def some_modes(case: Case, count: int) -> Indices:
    """The strongest mode, and others picked in proportion to their eigenvalues."""
    eigenvalues = case.spectrum().eigenvalues
    likely = np.flatnonzero(eigenvalues > _LIKELY * eigenvalues.max(initial=0.0))
    if not len(likely):
        raise NotCheckedError("the kernel has no modes on this window")
    keys = case.rng("modes").standard_exponential(len(likely)) / eigenvalues[likely]
    keys[eigenvalues[likely].argmax()] = 0
    return np.sort(likely[np.argsort(keys)[:count]])


def _rules(case: Case, nodes: tuple[int, int] | None = None) -> tuple[Rule, Rule]:
    window = case.spectrum().window
    bounded = window if math.isfinite(window.volume) else case.region()
    if bounded is not window and math.isfinite(case.window().volume):
        bounded = case.on(window).region()
    depth = FULL if bounded.is_discrete else case.depth
    return rules_for(bounded, (nodes or depth.mode_nodes)[bounded.dim > 1], case.kernel.diagonal)


def _gram(spectrum: Spectrum, indices: Indices, rule: Rule) -> Matrix:
    nodes, weights = rule
    modes = spectrum.modes(nodes, indices)
    return np.asarray(modes.conj().T @ (modes * weights[:, None]))
