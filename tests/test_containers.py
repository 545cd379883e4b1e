"""Every public function that takes an array, crossed with other libraries' containers.

Each gives the result of a plain array or a `DPPError`, and leaves its input as it was.
"""

import contextlib
import dataclasses
import functools
import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import dppcore as dpp
import dppcore_finite as finite
import dppcore_survey as survey
from dppcore import plot, stats, theory
from dppcore.spectra import MatrixSpectrum
from dppcore.toolkit import finite_array
from dppcore_graphs import ForestRoots, SpanningTree
from dppcore_polynomial import Jacobi
from dppcore_stationary import inhomogeneous

RNG = np.random.default_rng(24)
POINTS, SIZES = RNG.uniform(0, 4, (12, 2)), RNG.uniform(1, 2, 12)
FEW, RADII, PAIR, ITEMS = POINTS[:3], np.array([0.3, 0.6]), np.array([0.5, 0.25]), np.array([1, 3])
SQUARE = np.exp(-((POINTS[:5, None] - POINTS[:5]) ** 2).sum(axis=2)) / 5
EDGES = np.array([[0, 1], [1, 2], [2, 0], [2, 3]])
BOX, GINIBRE = dpp.Box((0, 0), (4, 4)), dpp.make_kernel("ginibre")
TRIANGLE, ENSEMBLE = dpp.Polygon(FEW), finite.LEnsemble(SQUARE)
PLAN = survey.design(SIZES, 2)


def drawn(function, *args):
    axes = function(*args, ax=Figure().add_subplot())
    return [x.get_xydata() for x in axes.lines], [x.get_offsets().data for x in axes.collections]


def products(*parts):
    first, second = (finite_array("rows", x).reshape(x.shape[0], -1) for x in parts)
    return first @ second.T


def each(module, names, array, call):
    return {
        f"{module.__name__}.{name}": (array, functools.partial(call, getattr(module, name)))
        for name in names.split()
    }


# A key is a public name, and then perhaps the argument that is varied.
CALLS = {
    "dppcore.Box": (PAIR, lambda x: dpp.Box((0, 0), x)),
    "dppcore.Ball": (PAIR, lambda x: dpp.Ball(1, x)),
    "dppcore.Torus": (PAIR, dpp.Torus),
    "dppcore.Items": (ITEMS, lambda x: dpp.Items(x).indices),
    "dppcore.Polygon": (FEW, dpp.Polygon),
    "dppcore.Box contains": (POINTS, BOX.contains),
    "dppcore.Box affine": (PAIR, lambda x: BOX.affine(2, x)),
    "dppcore.Box farthest": (PAIR, BOX.farthest),
    "dppcore.Ball farthest": (PAIR, dpp.Ball(1).farthest),
    "dppcore.Ball affine": (PAIR, lambda x: dpp.Ball(1).affine(2, x)),
    "dppcore.Torus affine": (PAIR, lambda x: dpp.Torus((1, 1)).affine(2, x)),
    "dppcore.Polygon affine": (PAIR, lambda x: TRIANGLE.affine(2, x)),
    "dppcore.Polygon farthest": (PAIR, TRIANGLE.farthest),
    "dppcore.Polygon distance": (POINTS, TRIANGLE.distance_to_boundary),
    "dppcore.Spectrum": (PAIR, lambda x: MatrixSpectrum(dpp.Items(2), np.eye(2), x).eigenvalues),
    "dppcore.palm": (FEW, lambda x: dpp.palm(GINIBRE, x).diagonal(POINTS)),
    "dppcore.thin": (SIZES / 2, lambda x: dpp.thin(GINIBRE, lambda _: x).diagonal(POINTS)),
    "dppcore.integrate": (
        PAIR,
        lambda x: (
            dpp.integrate(lambda p: x if len(p) == 2 else np.ones(len(p)), PLAN, rng=0).estimate
        ),
    ),
    "inhomogeneous": (SIZES / 9, lambda x: inhomogeneous(GINIBRE, lambda _: x).diagonal(POINTS)),
    "Jacobi": (PAIR[None], lambda x: Jacobi(3, x).diagonal(PAIR[:, None])),
    **each(
        stats,
        "k_function pair_correlation g_function",
        POINTS,
        lambda f, x: f(x, BOX, RADII),
    ),
    **each(
        stats,
        "nearest_neighbor_distances nearest_neighbor_extremes voronoi_cells",
        POINTS,
        lambda f, x: f(x, BOX),
    ),
    "dppcore.stats.k_function r": (RADII, lambda x: stats.k_function(POINTS, BOX, x)),
    **each(theory, "intensity joint_intensity", FEW, lambda f, x: f(GINIBRE, x)),
    **each(theory, "pair_correlation", RADII, lambda f, x: f(GINIBRE, x)),
    **each(theory, "matching_distance symmetric_difference", FEW, lambda f, x: f(x, POINTS[1:4])),
    "dppcore.theory.eigenvalue_distance_bound": (
        PAIR,
        lambda x: theory.eigenvalue_distance_bound(x, RADII),
    ),
    "dppcore.theory.superposition_distance_bound": (PAIR, theory.superposition_distance_bound),
    "dppcore.theory.log_density": (ITEMS, lambda x: theory.log_density(ENSEMBLE, x)),
    "dppcore.theory.papangelou": (ITEMS, lambda x: theory.papangelou(ENSEMBLE, x, [0])),
    **each(finite, "Marginal LEnsemble", SQUARE, lambda f, x: f(x).diagonal(ITEMS)),
    **each(finite, "FeatureEnsemble Projection", POINTS, lambda f, x: f(x).diagonal(ITEMS)),
    "dppcore_finite.restrict": (ITEMS, lambda x: finite.restrict(ENSEMBLE, x).domain.indices),
    "dppcore_finite.condition": (
        ITEMS,
        lambda x: finite.condition(ENSEMBLE, include=x).diagonal(ITEMS - 1),
    ),
    "dppcore_finite.select": (
        POINTS,
        lambda x: finite.select(x, 3, bandwidth=1, standardize=False, greedy=True),
    ),
    "dppcore_finite.select precomputed": (
        SQUARE,
        lambda x: finite.select(x, 2, metric="precomputed", rng=0),
    ),
    "dppcore_finite.select function": (
        POINTS,
        lambda x: finite.select(x, 2, metric=products, rng=0),
    ),
    "dppcore_finite.select quality": (
        SIZES,
        lambda x: finite.select(POINTS, 3, quality=x, greedy=True),
    ),
    "dppcore_finite.select include": (
        ITEMS,
        lambda x: finite.select(POINTS, 3, include=x, greedy=True),
    ),
    "dppcore_finite.rerank": (POINTS, lambda x: finite.rerank(x, SIZES, 4)),
    "dppcore_finite.rerank scores": (SIZES, lambda x: finite.rerank(POINTS, x, 4)),
    "dppcore_survey.design": (SIZES, lambda x: survey.design(x, 3).inclusion_probabilities),
    "dppcore_survey.Design strata": (
        SIZES.round(),
        lambda x: survey.Design(SIZES, 3, x).inclusion_probabilities,
    ),
    "dppcore_survey.Design order_by": (
        POINTS,
        lambda x: survey.design_variance(survey.design(SIZES, 3, order_by=x), SIZES**2),
    ),
    "dppcore_survey.Design joint": (ITEMS, PLAN.joint_probabilities),
    "dppcore_survey.design_variance": (SIZES**2, lambda x: survey.design_variance(PLAN, x)),
    "dppcore_survey.horvitz_thompson": (
        PAIR,
        lambda x: np.ravel(survey.horvitz_thompson(PLAN, [1, 9], x).total),
    ),
    "dppcore_survey.horvitz_thompson sample": (
        ITEMS * 3,
        lambda x: survey.horvitz_thompson(PLAN, x, PAIR).total,
    ),
    "SpanningTree": (EDGES, lambda x: SpanningTree(x).labels(ITEMS)),
    "SpanningTree weights": (SIZES[:4], lambda x: SpanningTree(EDGES, x).diagonal(ITEMS)),
    "SpanningTree labels": (ITEMS, SpanningTree(EDGES).labels),
    "ForestRoots": (EDGES, lambda x: ForestRoots(x, 1).diagonal(ITEMS)),
}
SLOW_CALLS = {
    **each(
        stats,
        "l_function f_function j_function number_variance structure_factor",
        POINTS,
        lambda f, x: f(x, BOX, RADII),
    ),
    **each(stats, "fit_intensity", POINTS, lambda f, x: f(x, BOX)),
    **each(
        theory,
        "k_function structure_factor number_variance j_function void_exclusion "
        "void_density void_conditional particle_exclusion "
        "particle_density particle_conditional",
        RADII,
        lambda f, x: f(GINIBRE, x),
    ),
    "dppcore.stats.fit": (POINTS, lambda x: stats.fit(x, BOX, "gaussian").parameters["scale"]),
    "dppcore.stats.envelope": (
        POINTS,
        lambda x: stats.envelope(x, BOX, GINIBRE, RADII, simulations=19, rng=0).observed,
    ),
    "dppcore.stats.complete_randomness": (
        POINTS,
        lambda x: stats.complete_randomness(x, BOX, simulations=19, rng=0).observed,
    ),
    **each(plot, "pattern voronoi", POINTS, lambda f, x: drawn(f, x, BOX)),
    "dppcore.plot.curve": (PAIR, lambda x: drawn(plot.curve, RADII, x)),
    "dppcore.plot.conditional_density": (
        FEW,
        lambda x: drawn(plot.conditional_density, GINIBRE, BOX, x),
    ),
}


def in_pandas(array, **options):
    return (pd.Series if array.ndim == 1 else pd.DataFrame)(array, **options)


def in_polars(array):
    return pl.Series(array) if array.ndim == 1 else pl.DataFrame(array, orient="row")


def read_only(array):
    array.flags.writeable = False
    return array


def untidy_sparse(array):
    """Each entry is stored as two halves, which SciPy would add up in place."""
    tidy = sparse.csr_array(array.reshape(len(array), -1))
    parts = np.repeat(tidy.data / 2, 2), np.repeat(tidy.indices, 2), 2 * tidy.indptr
    return sparse.csr_array(parts, shape=tidy.shape)


def frozen_sparse(array):
    matrix = untidy_sparse(array)
    for part in (matrix.data, matrix.indices, matrix.indptr):
        read_only(part)
    return matrix


ACCEPTED = {
    "array": np.array,
    "list": np.ndarray.tolist,
    "read-only": lambda x: read_only(np.asfortranarray(x.copy())),
    "objects": lambda x: x.astype(object),
    "nothing masked": lambda x: np.ma.array(x, mask=False),
    "pandas": in_pandas,
    "pandas with labels": lambda x: in_pandas(x, index=[f"row {i}" for i in range(len(x))]),
    "nullable": lambda x: in_pandas(x).convert_dtypes(),
    "polars": in_polars,
}
MAYBE_ACCEPTED = {
    "pandas vectors": lambda x: pd.Series(list(x)),
    "polars vectors": pl.Series,
    "polars lists": lambda x: pl.DataFrame({"x": x.tolist()}),
    "one column": lambda x: pd.DataFrame({"x": list(x)}),
    "records": lambda x: np.rec.fromarrays(x.reshape(len(x), -1).T),
    "sparse": untidy_sparse,
    "read-only sparse": frozen_sparse,
    "coo": sparse.coo_array,
}
# The only calls that may refuse one of those.
STRICT_CALLS = {"ForestRoots", "SpanningTree"} | {
    f"dppcore.{name}" for name in ("Ball", "Box", "Spectrum", "Torus", "plot.curve")
}
REFUSED = {
    "masked": lambda x, gap: np.ma.array(x, mask=gap),
    "masked rows": lambda x, gap: list(np.ma.array(x, mask=gap)),
    "None": lambda x, gap: np.where(gap, None, x).tolist(),
    "NA": lambda x, gap: in_pandas(x).convert_dtypes().mask(gap),
    "NA among objects": lambda x, gap: in_pandas(np.where(gap, pd.NA, x.astype(object))),
    "null": lambda x, gap: in_polars(np.where(gap, np.nan, x)).fill_nan(None),
    "lazy": lambda x, gap: pl.DataFrame(x).lazy(),
}


def state(value):
    if sparse.issparse(value):
        return pickle.dumps(vars(value))
    if isinstance(value, pl.Series | pl.DataFrame):
        return value.to_numpy().dumps()
    return pickle.dumps(value), isinstance(value, np.ndarray) and value.flags.writeable


def flattened(result):
    if dataclasses.is_dataclass(result) and not isinstance(result, dpp.Window):
        result = list(vars(result).values())
    if isinstance(result, list | tuple):
        return [x for part in result for x in flattened(part)]
    return np.ravel(result).tolist()


@pytest.mark.parametrize(
    "key", [*CALLS, *(pytest.param(key, marks=pytest.mark.slow) for key in SLOW_CALLS)]
)
def test_any_container_gives_the_plain_result_or_a_refusal_and_is_left_alone(key):
    array, call = (CALLS | SLOW_CALLS)[key]
    expected = pytest.approx(flattened(call(array.copy())), nan_ok=True)
    for name, wrap in (ACCEPTED | MAYBE_ACCEPTED).items():
        given = wrap(array.copy())
        before = state(given)
        with contextlib.suppress(
            *[dpp.DPPError] * (name in MAYBE_ACCEPTED and key in STRICT_CALLS)
        ):
            assert flattened(call(given)) == expected, name
        assert state(given) == before, name
    gap = np.zeros(array.shape, bool)
    gap.flat[np.random.default_rng(list(key.encode())).integers(gap.size)] = True
    for name, wrap in REFUSED.items():
        with contextlib.suppress(dpp.DPPError):
            call(wrap(array, gap))
            pytest.fail(f"{name} was accepted")


@pytest.mark.parametrize("module", [dpp, stats, theory, plot, finite, survey])
def test_no_public_function_of_arrays_is_left_out(module):
    covered = {key.split()[0] for key in CALLS | SLOW_CALLS}
    for name in module.__all__:
        if inspect.isfunction(function := getattr(module, name)):
            hints = [str(x.annotation) for x in inspect.signature(function).parameters.values()]
            takes_array = any("_SupportsArray" in x and "Callable" not in x for x in hints)
            assert not takes_array or f"{module.__name__}.{name}" in covered


def test_a_masked_number_is_missing():
    with pytest.raises(dpp.InputError, match=r"radius .* masked"):
        dpp.Ball(np.ma.array(2.0, mask=True))
    with pytest.raises(dpp.InputError, match=r"size .* masked"):
        finite.select(POINTS, np.ma.masked)
    with pytest.raises(dpp.InputError, match="masked"):
        stats.k_function([POINTS.tolist(), [[1, np.ma.masked]]], BOX, RADII)


@pytest.mark.parametrize("wrap", [np.array, pl.Series, lambda x: pd.Series(x, dtype="boolean")])
def test_a_mask_is_not_taken_for_indices(wrap):
    mask = wrap([False, True, False, True, False])
    with pytest.raises(dpp.InputError, match=r"numpy\.flatnonzero"):
        finite.restrict(ENSEMBLE, mask)
    assert finite.restrict(ENSEMBLE, np.flatnonzero(mask)).domain.volume == 2


@pytest.mark.parametrize("wrap", [np.array, in_pandas, in_polars])
def test_the_advice_on_stray_points_works(wrap):
    points = wrap(np.vstack([POINTS, [9, 9]]))
    with pytest.raises(dpp.InputError) as refusal:
        stats.k_function(points, BOX, 1)
    kept = eval(
        str(refusal.value).split("keep ")[1], {"numpy": np, "points": points, "window": BOX}
    )
    assert stats.k_function(kept, BOX, 1) == stats.k_function(POINTS, BOX, 1)


@pytest.mark.slow
def test_the_core_imports_no_frame_library():
    code = "import sys, dppcore.toolkit; assert not {'pandas', 'polars'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
