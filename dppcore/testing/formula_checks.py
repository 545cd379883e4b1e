"""Checks of the formula, and of the kernel as a value."""

import pickle

import cloudpickle
import numpy as np

from dppcore.errors import KernelError, NotApplicableError
from dppcore.interfaces.kernel import is_known_stationary
from dppcore.probing.confirmation import confirm, values_needed
from dppcore.probing.formula import evaluate, require_hermitian
from dppcore.probing.stationary import Stationary
from dppcore.sampling.tiled.method import verify_locality
from dppcore.testing.case import Case
from dppcore.testing.report import NotCheckedError, require
from dppcore.windows import Euclidean, Items, Region

_AFFORDABLE_VALUES = 1e7  # of the formula: about a second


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
            "K(x, y) depends on the other points passed",
        )
    diagonal = np.asarray(kernel.diagonal(x))
    require(
        diagonal.shape == (len(x),), f"diagonal must have shape {(len(x),)}, got {diagonal.shape}"
    )
    require(
        np.allclose(diagonal, whole.diagonal(), 1e-8, scale), "diagonal(x) differs from K(x, x)"
    )
    require(np.array_equal(x, before), "the kernel changed the points that it was given")


def check_hermitian(case: Case) -> None:
    """K(x, y) = conj(K(y, x))."""
    try:
        require_hermitian(case.kernel, case.probes())
    except KernelError:
        if isinstance(case.window(), Items):
            try:
                case.kernel.spectrum_cost(case.window(), 1e-6)
            except NotApplicableError as error:
                raise NotCheckedError(str(error)) from None
        raise


def check_locality(case: Case) -> None:
    """A declared range and rule under translation are true."""
    locality = case.kernel.locality(0.9e-6)
    if locality is None:
        raise NotCheckedError("none is declared")
    verify_locality(locality, 1e-6)


def check_stationary(case: Case) -> None:
    """A kernel that is declared to be stationary is that all over the window."""
    kernel, window = case.kernel, case.region()
    flat = isinstance(kernel.domain, Euclidean) and isinstance(window, Region) and window.dim <= 3
    if not (flat and isinstance(window, Region) and is_known_stationary(kernel)):
        raise NotCheckedError("it is not declared, or `front` would not use it")
    model = Stationary.around(kernel, window, window.dim - 1, known=True)
    if values_needed(model, window.volume) > _AFFORDABLE_VALUES:
        raise NotCheckedError(
            "the kernel's range is too short for this window; check a smaller one"
        )
    try:
        findings = confirm(model, window, 1e-7, window.as_points([]))
    except NotApplicableError as error:
        raise KernelError(f"is_stationary is declared, but {error}") from None
    require(not findings.varies, "is_stationary is declared, but the intensity varies")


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
