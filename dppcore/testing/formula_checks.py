"""Checks of the formula, and of the kernel as a value."""

import pickle

import cloudpickle
import numpy as np

from dppcore.errors import KernelError, NotApplicableError
from dppcore.probing.formula import evaluate, require_hermitian
from dppcore.testing.case import Case
from dppcore.testing.report import CheckError, NotCheckedError, place, require
from dppcore.windows import Items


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
            f"{whole[at, at].real:.8g}; mend the wrong one, or remove `diagonal`"
        )
    require(np.array_equal(x, before), "the kernel changed the points that it was given")


def check_hermitian(case: Case) -> None:
    """K(x, y) = conj(K(y, x)), in some gauge."""
    try:
        require_hermitian(case.formula(), case.probes())
    except KernelError:
        if isinstance(case.window(), Items):
            try:
                case.kernel.spectrum_cost(case.window(), 1e-6)
            except NotApplicableError as error:
                raise NotCheckedError(str(error)) from None
        raise


def check_pickling(case: Case) -> None:
    """The kernel and its sampler survive the trip to a worker."""
    x = case.probes()
    kernel = pickle.loads(cloudpickle.dumps(case.kernel))  # our own bytes, never a user's file
    require(
        np.allclose(kernel(x, x), case.kernel(x, x), 1e-12, 1e-300),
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
