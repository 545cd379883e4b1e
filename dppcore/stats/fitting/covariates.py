"""Covariates, and their values at the nodes over which an intensity is integrated."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.stats.dataset import Dataset
from dppcore.support import validate
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.resources import require_memory
from dppcore.windows import Raster, Region
from dppcore.windows.cells import Cells, cells_in
from dppcore.windows.raster import planar_region

Function: TypeAlias = Callable[[Points], ArrayLike]
Covariates: TypeAlias = Function | Mapping[str, Function]

_MOST_CLASSES = 100  # a raster with more is a measurement that was taken for classes
_CELLS_FOR_FUNCTIONS = 100_000  # beside rasters: the midpoint rule is then good to about 1e-5
_COPIES = 5  # of the table of values, in Newton's method
# In pixels: in a polygon's sharp corner, two may lie between a missing pixel and the nearest value.
_FILL_DISTANCE = 3
_MOST_MISSING = 0.1  # of a window; clipping leaves 5% of a disc that is only ten pixels wide
_PIXEL_BYTES = 64  # for the distance transform, and the values three times over


@dataclass(frozen=True, eq=False)
class Named:
    """Rasters and functions by name. A call gives a column for each, or for each of its classes.

    Attributes:
        terms: The rasters and functions.
        classes: For those that are categorical, the values that occur in the windows.
        notes: What was done to the rasters.
    """

    terms: Mapping[str, Function]
    classes: Mapping[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each column."""
        return tuple(
            name if level is None else f"{name}={level:.0f}"
            for name in self.terms
            for level in self.classes.get(name, [None])
        )

    @property
    def rasters(self) -> dict[str, Raster]:
        return {name: term for name, term in self.terms.items() if isinstance(term, Raster)}

    @property
    def has_only_rasters(self) -> bool:
        return len(self.rasters) == len(self.terms)

    def __call__(self, points: Points) -> Matrix:
        points = validate.finite_array("points", points)
        return np.column_stack([self._columns(name, points) for name in self.terms])

    def values_of(self, name: str, points: Points) -> Array:
        """The n checked values of one term."""
        if isinstance(term := self.terms[name], Raster):
            return term._values_under(points, f"covariate {name!r}")
        values = validate.finite_array(f"covariate {name!r}", term(points))
        if values.shape not in ((len(points),), (len(points), 1)):
            raise InputError(
                f"covariate {name!r} must return one number for each of {len(points)} points, got "
                f"shape {values.shape}; give each column a name of its own"
            )
        return values.ravel()

    def _columns(self, name: str, points: Points) -> Array:
        """One term's values, or if it is categorical, an indicator column for each class."""
        values = self.values_of(name, points)
        if name not in self.classes:
            return values
        members = values[:, None] == self.classes[name]
        if not (known := members.any(axis=1)).all():
            raise InputError(
                f"covariate {name!r} has the class {values[known.argmin()]:g} at "
                f"{points[known.argmin()].tolist()}, which has no area in the window of the fit "
                "and so no coefficient; stay inside that window"
            )
        return np.asarray(members, dtype=float)


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """The covariates at the nodes of the data's windows. Refits in those windows share it.

    Attributes:
        covariates: Maps (n, d) points to (n, p) values.
        names: One for each of those columns.
        nodes: Where the intensity is evaluated for its integral.
        weights: The volume that each stands for.
        values: The covariates there.
        cells: If there are rasters, the parts of each window on which all of them are constant.
    """

    covariates: Function
    names: tuple[str, ...]
    nodes: Points
    weights: Array
    values: Matrix
    cells: Sequence[Cells] = ()

    @property
    def is_pixelwise(self) -> bool:
        """Whether all covariates are rasters, so that the nodes show every value in the windows."""
        return isinstance(self.covariates, Named) and self.covariates.has_only_rasters

    def class_columns(self) -> list[Array]:
        """For each categorical covariate, the numbers of its columns."""
        if not isinstance(named := self.covariates, Named):
            return []
        terms = np.array([name for name in named.terms for _ in named.classes.get(name, [0])])
        return [np.flatnonzero(terms == name) for name in named.classes]

    def free_columns(self, coefficients: Array) -> Array:
        """A mask of the estimated coefficients: all but the empty and the reference classes."""
        free = np.isfinite(coefficients)
        for columns in self.class_columns():
            free[columns[free[columns]][0]] = False
        return np.asarray(free)


def design_of(
    data: Dataset, covariates: Covariates | None, categorical: Collection[str]
) -> DesignMatrix:
    """The design of these covariates in the windows. By default they are the coordinates."""
    if isinstance(covariates, Raster):
        covariates = {"covariate": covariates}
    kinds = checked_categorical(categorical, covariates)
    if isinstance(covariates, Mapping):
        return _named_design(data, _checked_terms(covariates), kinds)
    function = np.asarray if covariates is None else covariates
    if not callable(function):
        raise InputError(
            "covariates must be a function of the points, or a dict from names to Rasters and "
            f"functions, got a {type(covariates).__name__}"
        )
    nodes, weights = data.quadrature
    values = evaluate(function, nodes)
    names = tuple(f"covariate {i + 1}" for i in range(values.shape[1]))
    if covariates is None and data.dim <= 3:
        names = tuple("xyz"[: data.dim])
    return DesignMatrix(function, names, nodes, weights, values)


def checked_categorical(categorical: Collection[str], covariates: object) -> list[str]:
    """The names in `categorical`, in the order of the covariates."""
    known = list(map(str, covariates)) if isinstance(covariates, Mapping) else []
    names = list(categorical) if isinstance(categorical, list | tuple | set) else [categorical]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"categorical must list names of covariates, got {name!r}; "
                f"{validate.suggestion(name, known)}"
            )
    return [name for name in known if name in names]


def evaluate(covariates: Function, points: Points) -> Matrix:
    """The checked (n, p) values of the covariates."""
    values = validate.finite_array("covariates(points)", covariates(points))
    if values.ndim not in (1, 2) or len(values) != len(points):
        raise InputError(
            f"covariates must return one row for each of {len(points)} points, got shape "
            f"{values.shape}"
        )
    return values[:, None] if values.ndim == 1 else values


def _checked_terms(covariates: Mapping[str, Function]) -> Named:
    if not covariates:
        raise InputError("covariates must not be empty; name a Raster or a function")
    for name, term in covariates.items():
        if not (isinstance(name, str) and callable(term)):
            raise InputError(
                f"covariates must map names to Rasters or functions, got {name!r}: "
                f"{type(term).__name__}; for an array use Raster(values, lower, upper)"
            )
    named = Named(dict(covariates))
    # Other names than codes may be two spellings of one system.
    codes = {x.crs: name for name, x in named.rasters.items() if str(x.crs).startswith("EPSG:")}
    if len(codes) > 1:
        found = " and ".join(f"{name!r} is in {code}" for code, name in codes.items())
        raise InputError(
            f"covariates must share the points' coordinate system, but {found}; read each with "
            "read_raster(path, window, crs=...)"
        )
    return named


def _named_design(data: Dataset, plain: Named, categorical: list[str]) -> DesignMatrix:
    """The design of named covariates, with an indicator column for each class."""
    for name, raster in plain.rasters.items():
        planar_region(data.windows[0], f"covariate {name!r}")
        filled, notes = with_edge_gaps_filled(raster, name, data)
        plain = Named({**plain.terms, name: filled}, notes=(*plain.notes, *notes))
        # An error about a point without data is more useful than one about an area.
        plain.values_of(name, np.concatenate(data.patterns))
    cells, nodes, weights = _pixel_rule(data, plain) if plain.rasters else ([], *data.quadrature)
    labels = {name: _classes(name, plain.values_of(name, nodes)) for name in categorical}
    named = Named(plain.terms, {name: levels for name, (levels, _) in labels.items()}, plain.notes)
    if plain.has_only_rasters and len(labels) == len(
        plain.terms
    ):  # one node for each mix of classes
        kinds = np.zeros(len(nodes), dtype=np.intp)
        for levels, codes in labels.values():
            _, firsts, kinds = np.unique(kinds * len(levels) + codes, True, True)
        nodes, weights = nodes[firsts], np.bincount(kinds, weights)
    require_memory(
        8.0 * _COPIES * len(nodes) * len(named.names),
        f"a trend of {len(named.names)} coefficients over {len(nodes):,} pixels",
        "use coarser rasters, or fewer classes",
    )
    return DesignMatrix(named, named.names, nodes, weights, named(nodes), cells)


def _pixel_rule(data: Dataset, named: Named) -> tuple[list[Cells], Points, Array]:
    """Each window's cells, and all nodes and weights. The rule is exact for the rasters."""
    groups, grids = data.by_window(), [x._pixels.lines for x in named.rasters.values()]
    least = 1 if named.has_only_rasters else _CELLS_FOR_FUNCTIONS // len(groups) + 1
    each = [cells_in(window.flat_region, grids, least) for window in groups]
    for cells in each:
        for name, raster in named.rasters.items():
            raster._require_cover(cells, f"covariate {name!r}")
    weights = [cells.areas * len(xs) for cells, xs in zip(each, groups.values(), strict=True)]
    return each, np.concatenate([cells.nodes for cells in each]), np.concatenate(weights)


def _classes(name: str, values: Array) -> tuple[Array, Array]:
    """The classes, and the index of each value among them."""
    levels, codes = np.unique(values, return_inverse=True)
    if len(levels) > _MOST_CLASSES or np.any(levels % 1):
        raise InputError(
            f"covariate {name!r} must hold whole numbers for at most {_MOST_CLASSES} classes, "
            f"but has {len(levels):,} values from {levels[0]:g} to {levels[-1]:g}; if it is a "
            f"measurement, leave it out of categorical"
        )
    if len(levels) == 1:
        raise InputError(
            f"covariate {name!r} must vary over the window, but has only the class "
            f"{levels[0]:g} there; drop it"
        )
    return levels + 0.0, codes  # without a sign on 0


def with_edge_gaps_filled(raster: Raster, name: str, data: Dataset) -> tuple[Raster, list[str]]:
    """The raster with the gaps along the windows' edges filled, and a note.

    Clipping to a window leaves such gaps. A raster with none, or with others, stays as it is.
    """
    if not (share := missing_share(raster, [window.flat_region for window in data.by_window()])):
        return raster, []
    return _extended(raster), [
        f"covariate {name!r} has no data in slivers along the window's edge ({100 * share:.2g}% "
        "of its area), which take the value of the nearest pixel"
    ]


def missing_share(raster: Raster, windows: Sequence[Region]) -> float | None:
    """The share of the windows that has no data, or `None` if not all of it can be filled."""
    missing_area = 0.0
    reach = _FILL_DISTANCE * raster._fineness * raster._pixels.sides.max()
    for window in windows:
        cells = cells_in(window, [raster._pixels.lines])
        missing = ~raster._pixels.under(cells.nodes)[2]
        missing_area += cells.areas[missing].sum()
        if missing.any() and window.distance_to_boundary(cells.nodes[missing]).max() > reach:
            return None
    if not missing_area:
        return 0.0
    share = float(missing_area / sum(window.volume for window in windows))
    if share > _MOST_MISSING:
        return None
    extended = _extended(raster)._pixels  # its lines also cut what lay beyond the raster
    is_covered = all(extended.under(cells_in(x, [extended.lines]).nodes)[2].all() for x in windows)
    return share if is_covered else None


def _extended(raster: Raster) -> Raster:
    """The raster, in which pixels without data that lie near one with data have its value."""
    from scipy.ndimage import distance_transform_edt

    reach = _FILL_DISTANCE * raster._fineness
    require_memory(
        _PIXEL_BYTES * raster.values.size, "filling a raster's slivers", "use a coarser raster"
    )
    values = np.pad(raster._readable, reach, constant_values=np.nan)
    distances, nearest = distance_transform_edt(np.isnan(values), return_indices=True)
    values = np.where(distances <= reach, values[tuple(nearest)], np.nan)
    margin = reach * raster._pixels.sides
    return Raster(values, raster.lower - margin, raster.upper + margin, crs=raster.crs)
