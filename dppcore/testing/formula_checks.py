"""Checks of the formula, and of the kernel as a value."""

import itertools
import pickle

import cloudpickle
import numpy as np

from dppcore.formulas.formula import NotHermitianError, checked_matrix, evaluate
from dppcore.support import linalg
from dppcore.testing.case import Case
from dppcore.testing.report import CheckError, NotCheckedError, place, require

_IN_TRIPLES, _ROUNDING = 30, 1e-7  # points of which all triples are tried; of a determinant


def check_shapes(case: Case) -> None:
    """K(x, y) has one finite entry a pair, whatever else is passed, and matches `diagonal`."""
    kernel, x = case.kernel, case.probes()
    before = x.copy()
    whole = evaluate(kernel, x, x)
    scale = 1e-9 * abs(whole).max(initial=0.0)
    for rows, columns in ((slice(1), slice(None)), (slice(1, 4), slice(2)), (slice(0), slice(2))):
        part = evaluate(kernel, x[rows], x[columns])
        require(
            np.allclose(part, whole[rows, columns], 1e-9, scale),
            "K(x, y) depends on the other points passed; does a sum, a norm or a maximum run over "
            "the wrong axis?",
        )
    diagonal = np.asarray(kernel.diagonal(x))
    require(
        diagonal.shape == (len(x),), f"diagonal must have shape {(len(x),)}, got {diagonal.shape}"
    )
    wrong = ~np.isclose(diagonal.real, whole.diagonal().real, 1e-8, scale)
    if wrong.any():
        at = wrong.argmax()
        raise CheckError(
            f"at {place(x[at])} `diagonal` gives {diagonal[at]:.8g} and the formula "
            f"{whole[at, at].real:.8g}; correct the wrong one, or remove `diagonal`"
        )
    require(np.array_equal(x, before), "the kernel changed the points that it was given")


def check_hermitian(case: Case) -> None:
    """K(x, y) = conj(K(y, x)), in some gauge. Where that is not needed, triples are possible."""
    try:
        checked_matrix(case.formula(), case.probes())
    except NotHermitianError as error:
        _require_possible_triples(case)
        raise NotCheckedError(f"{error}, which is allowed here") from None


def _require_possible_triples(case: Case) -> None:
    x = case.probes()[:_IN_TRIPLES]
    values = evaluate(case.kernel, x, x)
    scale = max(abs(values.diagonal()).max(), 1e-100)
    for size in range(1, min(len(x), 3) + 1):
        groups = np.array(list(itertools.combinations(range(len(x)), size)))
        chances = linalg.det(values[groups[:, :, None], groups[:, None]] / scale)
        flaws = np.maximum(-chances.real, abs(chances.imag))
        worst = x[groups[flaws.argmax()]].round(4).tolist()
        require(
            flaws.max() <= _ROUNDING,
            f"the kernel is not Hermitian, and the points {worst} have a negative or complex "
            "probability; is a conjugate missing, or a sign wrong?",
        )


def check_pickling(case: Case) -> None:
    """The kernel and its sampler survive the trip to a worker."""
    x = case.probes()
    kernel = pickle.loads(cloudpickle.dumps(case.kernel))  # our own bytes, never a user's file
    require(
        np.allclose(evaluate(kernel, x, x), evaluate(case.kernel, x, x), 1e-12, 1e-300),
        "the unpickled kernel has other values",
    )
    sampler = pickle.loads(cloudpickle.dumps(case.sampler()))
    first, second = (
        np.concatenate([s.draw(rng=seed) for seed in range(3)]) for s in (sampler, case.sampler())
    )
    require(
        first.shape == second.shape and np.allclose(first, second),
        "the unpickled sampler draws other points",
    )
