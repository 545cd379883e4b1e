"""Rasters and masks from files, in the plane of the points."""

import functools
import math
import os
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import shapely

from dppcore.errors import InputError
from dppcore.io import crs as systems
from dppcore.io.formats import split_part
from dppcore.io.grids import PixelGrid, opened_grid
from dppcore.io.plane import Plane
from dppcore.support.arrays import Array, Points, chunks
from dppcore.support.resources import require_memory
from dppcore.windows import Box, Raster, Window, as_window
from dppcore.windows.mask import Mask
from dppcore.windows.patch import product_grid
from dppcore.windows.raster import PIXEL_BYTES, planar_region

_MESH = 100  # places along each side of a box, whose sides bend in another system
_MOST_STRETCH = 10  # of one part of a whole raster against another
_FINEST, _ENOUGH_PIXELS = 4, 2e6  # new pixels along an old one's side, while they are this few
_FEWEST_PIXELS = 40_000  # new ones, so that a coarse raster's edges hardly move
_FINEST_FILLED = 64  # gaps are filled in a margin of three old pixels, which must stay small
_LONGEST_EDGE = 8  # pixels: a mask's edge is straight in its own system, and bends in another


def read_raster(
    path: str | os.PathLike[str],
    window: Window | None = None,
    *,
    band: int | None = None,
    crs: str | None = None,
) -> Raster:
    """Read a raster: a GeoTIFF, an ESRI ASCII grid, or a PNG, TIFF or `.npy` image.

    The file's marks for no data, its scale and offset, and the place of its pixels are applied.
    An image without coordinates is in pixels: x counts columns, and y counts rows from the first,
    so that `raster([[x, y]])` is `image[int(y), int(x)]`. All but `.npy` need the extra `gis`.
    A world file and a `.prj` file beside an image give it coordinates and their system.

    Masked and transparent pixels, infinities and ±3.40282e38 also mean no data. The file's own mark
    is compared in single precision, and to six digits beyond 10⁹, since headers round it. An image
    with a palette gives its indices, and one of a single bit gives the stored bits.

    Args:
        path: The file.
        window: If given, only the pixels around it are read. An ASCII grid is still checked whole.
        band: Which band to read, counted from 1. It is needed if the bands differ.
        crs: The coordinate system of the window and of the result, such as "EPSG:2154". By default
            it is the file's. A raster in another system, or with a turned grid, is resampled:
            each new pixel takes the value under its centre, so edges move by up to half a new
            pixel. These are four times as fine, or more to make 40,000, or less to stay near two
            million, but never coarser than the old ones.

    Returns:
        The `Raster`, whose row 0 has the largest y.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.save(path := pathlib.Path(folder, "stain.npy"), [[1, 2, 3], [4, 5, 6]])
        ...     stain = read_raster(path)
        >>> stain.upper, stain([[2.5, 0.5]])
        ((3.0, 2.0), array([3.]))
    """
    if not (window is None or isinstance(window, Window)):
        raise InputError(f"window must be a Window, got a {type(window).__name__}; use as_window")
    frame = None if window is None else Box(*planar_region(window, "the raster").bounds)
    with opened_grid(path, band) as grid:
        plane = Plane(crs=None if crs is None else str(crs), is_declared_planar=crs is None)
        return _placed(grid, plane, frame, lambda line: None)


class RasterFile:
    """A raster as the command line names it: FILE, or FILE#BAND."""

    def __init__(self, text: str) -> None:
        self.path, band = split_part(text)
        if band is not None and not band.isdecimal():
            raise InputError(
                f"there is no file {text}; a band is named by its number, as in FILE#1"
            )
        self._band = None if band is None else int(band)

    @functools.cached_property
    def stated_system(self) -> str | None:
        """Its coordinate system, unless that is degrees."""
        with opened_grid(self.path, self._band) as grid:
            return None if systems.is_degrees(grid.crs) else grid.crs

    def around(self, frame: Box, plane: Plane, note: Callable[[str], None]) -> Raster:
        with opened_grid(self.path, self._band) as grid:
            return _placed(grid, plane, frame, note)

    def as_window(self, plane: Plane, note: Callable[[str], None]) -> Window:
        """The pixels that hold data other than 0. In another system their outline is moved."""
        with opened_grid(self.path, self._band) as grid:
            _require_placeable(grid, plane, note)
            ends = np.zeros(2), np.array(grid.size)
            if _is_aligned(grid, plane):
                return as_window(_upright(grid, *ends, grid.crs))
            in_pixels = Mask.of(Raster(grid.block(*ends)[::-1], *ends))
            outline = shapely.segmentize(in_pixels.geometry, _LONGEST_EDGE)
            return as_window(shapely.transform(outline, functools.partial(_place, grid, plane)))


def _placed(
    grid: PixelGrid, plane: Plane, frame: Box | None, note: Callable[[str], None]
) -> Raster:
    """The pixels around `frame`, or all of them."""
    _require_placeable(grid, plane, note)
    if _is_aligned(grid, plane):
        first, last = np.zeros(2), np.array(grid.size)
        if frame is not None:
            first, last = _block_around(grid, grid.locate(_mesh(*frame.bounds)))
        return _upright(grid, first, last, grid.crs or plane.crs)
    frame = _frame_of(grid, plane) if frame is None else frame
    raster = _resampled(grid, plane, frame)
    side = raster._pixels.sides.max()
    note(f"{grid.source} is resampled to the points' plane, in pixels of {side:.3g}")
    return raster


def _require_placeable(grid: PixelGrid, plane: Plane, note: Callable[[str], None]) -> None:
    if grid.is_in_pixels and plane.crs is not None:
        raise InputError(
            "it has no coordinates, but the points have a system; save it as a GeoTIFF, "
            "or put a world file beside it"
        )
    if grid.is_in_pixels:
        note(f"{grid.source} has no coordinates, so x is the column, and y the row from the top")
    if not (plane.is_declared_planar and plane.crs is None):
        plane.require_compatible(grid.place(np.array([grid.size]) / 2), grid.crs, "it")


def _is_aligned(grid: PixelGrid, plane: Plane) -> bool:
    """Whether the pixels are rectangles along the plane's axes, and so need no resampling."""
    if not grid.is_upright or plane.projection is not None:
        return False
    return grid.crs is None or plane.crs is None or systems.are_same(grid.crs, plane.crs)


def _place(grid: PixelGrid, plane: Plane, indices: Array) -> Points:
    """The points of the plane at these columns and rows."""
    return plane.place(grid.place(indices), grid.crs, "it")


def _locate(grid: PixelGrid, plane: Plane, points: Points) -> Array:
    """The column and the row under points of the plane."""
    places = plane.to_system(points, grid.crs)
    if systems.is_degrees(grid.crs or plane.crs):
        middle = grid.place(np.array(grid.size) / 2)[0]  # longitudes may run from -180 or from 0
        places = systems.near_longitude(places, middle)
    return grid.locate(places)


def _mesh(lower: Array, upper: Array) -> Points:
    """A regular grid of points over the box between two corners."""
    return np.asarray(lower + (upper - lower) * product_grid([np.linspace(0, 1, _MESH)] * 2))


def _frame_of(grid: PixelGrid, plane: Plane) -> Box:
    """The box around the whole raster, unless the plane would tear or distort it."""
    with suppress(InputError):
        places = _place(grid, plane, _mesh(np.zeros(2), np.array(grid.size)))
        if all(x.max() < _MOST_STRETCH * x.min() for x in _step_lengths(places)):
            return Box(places.min(axis=0), places.max(axis=0))
    raise InputError(
        f"it cannot be drawn whole in {systems.name_of(plane.crs or '')}; give a window, and "
        "check the name of the system"
    )


def _step_lengths(mesh: Points) -> list[Array]:
    """Along each of the mesh's two axes, the distances between its neighbours."""
    rows = mesh.reshape(_MESH, _MESH, 2)
    return [np.linalg.norm(np.diff(rows, axis=axis), axis=2) for axis in (0, 1)]


def _block_around(grid: PixelGrid, indices: Array) -> tuple[Array, Array]:
    """The first and last (column, row) of the pixels around these places, with one to spare."""
    first = np.clip(np.floor(indices.min(axis=0)) - 1, 0, grid.size)
    last = np.clip(np.ceil(indices.max(axis=0)) + 1, 0, grid.size)
    if np.any(first >= last):
        ends = np.sort(grid.place(np.array([(0, 0), grid.size])), axis=0).round(6).tolist()
        raise InputError(
            f"it must cover the window, but lies wholly outside it, from {ends[0]} to {ends[1]}; "
            "check that both are in one coordinate system, or state each one's"
        )
    return first, last


def _upright(grid: PixelGrid, first: Array, last: Array, crs: str | None) -> Raster:
    """The pixels from one (column, row) to another of a grid that is not turned."""
    lower, upper = np.sort(grid.place(np.array([first, last])), axis=0)
    to_right, upwards = np.sign(np.diag(grid.affine)).astype(int)
    return Raster(grid.block(first, last)[::-upwards, ::to_right], lower, upper, crs=crs)


def _resampled(grid: PixelGrid, plane: Plane, frame: Box) -> Raster:
    """A raster over `frame` whose pixels each take the file's value under their centre."""
    lower, upper = frame.bounds
    locate = functools.partial(_locate, grid, plane)
    mesh = locate(_mesh(lower, upper))
    first, last = _block_around(grid, mesh)
    block = np.pad(grid.block(first, last), 1, constant_values=np.nan)
    # Old pixels along each side, where they are densest. A few steps may jump the raster's seam.
    crossed = _MESH * np.array([np.quantile(x, 0.95) for x in _step_lengths(mesh)])
    finest = max(_FINEST, math.ceil(math.sqrt(_FEWEST_PIXELS / crossed.prod())))
    counts = np.ceil(crossed * np.clip(math.sqrt(_ENOUGH_PIXELS / crossed.prod()), 1, finest))
    require_memory(2 * PIXEL_BYTES * counts.prod(), "resampling it", "use a coarser raster")
    x, y = (
        a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(lower, upper, counts, strict=True)
    )
    values = np.empty((len(x), len(y)))
    for part in chunks(len(x), len(y)):
        indices = np.clip(locate(product_grid([x[part], y])) - first + 1, 0, last - first + 1)
        columns, rows = indices.astype(np.intp).T
        values[part] = block[rows, columns].reshape(-1, len(y))
    raster = _Resampled(values.T[::-1], lower, upper, crs=plane.crs or grid.crs)
    object.__setattr__(raster, "_fineness", min(finest, _FINEST_FILLED))
    return raster


class _Resampled(Raster):
    """A resampled raster, in which a pixel without data may hold points of an old one with data.

    They are given a neighbour's value. `values` keeps the gap, so a mask keeps its area.
    """

    @functools.cached_property
    def _readable(self) -> Array:
        values, (height, width) = self.values, self.values.shape
        padded = np.pad(values, 1, constant_values=np.nan)
        for i, j in ((0, 1), (1, 0), (1, 2), (2, 1), (0, 0), (0, 2), (2, 0), (2, 2)):
            values = np.where(np.isnan(values), padded[i : i + height, j : j + width], values)
        return values
