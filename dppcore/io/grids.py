"""Files of pixels: where their grid lies, and the values in any block of it."""

import functools
import os
import re
import shlex
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dppcore.errors import InputError
from dppcore.io import numbers
from dppcore.io.crs import DEGREES, if_defined
from dppcore.io.delimited import marked_encoding
from dppcore.io.formats import NUMPY_START, SIGNATURE_BYTES
from dppcore.io.libraries import errors_naming, optional_module, plainly_named, refusing_damage
from dppcore.support import linalg, validate
from dppcore.support.arrays import Array, Points
from dppcore.support.resources import require_memory

# GDAL's other drivers are left out, since some of them follow links to other files and hosts.
_DRIVERS = ("GTiff", "PNG", "AAIGrid")
_SETTINGS = {
    "GTIFF_POINT_GEO_IGNORE": False,  # pixel-is-point moves the grid by half a pixel
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": False,  # that way of reading takes a cut-off file for whole
}
_HEADER = re.compile(r"\s*(ncols|nrows|[xy]llc|cellsize|d[xy]|nodata_value)", re.IGNORECASE)
_DEFAULT_NO_DATA = -9999  # the no-data value of an ASCII grid that names none
_LARGEST_SINGLE = float(np.finfo(np.float32).max)  # means no data, whatever the header says
_HUGE, _SIX_DIGITS = 1e9, 5e-6  # headers often round a huge no-data value to six digits
_WORLD_FILES = {"GTiff": (".wld", ".tfw", ".tifw"), "PNG": (".wld", ".pgw", ".pngw")}
_KINDS = "a GeoTIFF, an ESRI ASCII grid, or a PNG, TIFF or .npy image"
_PIXEL_BYTES = 40  # as stored, as floats, and in the `Raster`
_IN_PIXELS = np.array([[1.0, 0, 0], [0, 1, 0]])


@dataclass(frozen=True, eq=False)
class PixelGrid:
    """One band of an open file.

    Attributes:
        source: What messages call it.
        size: The numbers of columns and of rows.
        affine: The (2, 3) matrix from a pixel corner's (column, row, 1) to its x and y.
        crs: The system of those coordinates, if it is stated.
        read: From slices of rows and of columns to their values, with NaN for no data.
    """

    source: str
    size: tuple[int, int]
    affine: Array
    crs: str | None
    read: Callable[[slice, slice], Array]

    @property
    def is_in_pixels(self) -> bool:
        return self.crs is None and np.array_equal(self.affine, _IN_PIXELS)

    @property
    def is_upright(self) -> bool:
        return not (self.affine[0, 1] or self.affine[1, 0])

    def place(self, indices: Array) -> Points:
        """The coordinates of these (column, row) positions."""
        return np.asarray(indices @ self.affine[:, :2].T + self.affine[:, 2])

    def locate(self, points: Points) -> Array:
        """The inverse of `place`."""
        return np.asarray((points - self.affine[:, 2]) @ linalg.inv(self.affine[:, :2]).T)

    def block(self, first: Array, last: Array) -> Array:
        """The values from one (column, row) up to another, in the file's order of rows."""
        columns, rows = (slice(int(a), int(b)) for a, b in zip(first, last, strict=True))
        width, height = map(int, last - first)
        require_memory(
            _PIXEL_BYTES * width * height,
            f"reading {width:,} by {height:,} pixels",
            "give a smaller window, or use a coarser raster",
        )
        values = self.read(rows, columns)
        values[np.isinf(values) | _is_no_data(abs(values), _LARGEST_SINGLE)] = np.nan
        return values


@contextmanager
def opened_grid(path: str | os.PathLike[str], band: int | None) -> Iterator[PixelGrid]:
    """Open one band. Errors about the file, also while it is in use, begin with its name."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name {_KINDS}, got a {type(path).__name__}")
    source = os.fspath(path)
    band = None if band is None else validate.integer("band", band, at_least=1)
    with errors_naming(source), refusing_damage("it cannot be read", "get a whole copy"):
        if not Path(source).is_file():
            raise InputError(f"there is no such file; give the path of {_KINDS}")
        with Path(source).open("rb") as file:
            start = file.read(SIGNATURE_BYTES)
        if start.startswith(NUMPY_START):
            yield _numpy_grid(source, band)
            return
        rasterio = optional_module("rasterio", "a raster", "save its values as .npy")
        with (
            rasterio.Env(**_SETTINGS),
            plainly_named(source) as name,
            _dataset(rasterio, name, source, start) as data,
        ):
            affine = np.reshape(data.transform[:6], (2, 3))
            _require_plain(data, affine)
            read = functools.partial(_read_bands, data, _bands(data, band))
            crs = _system(data.crs or _crs_beside(rasterio, name, affine))
            yield PixelGrid(source, (data.width, data.height), affine, crs, read)


def _numpy_grid(source: str, band: int | None) -> PixelGrid:
    with refusing_damage("it must be a whole array of numbers", "save it again"):
        array = np.load(source, mmap_mode="r", allow_pickle=False)
    if array.dtype.kind not in "biuf" or array.ndim != 2 or not array.size or (band or 1) > 1:
        raise InputError(
            f"it must be one band of real numbers, of shape (rows, columns), but is {array.dtype} "
            f"of shape {array.shape}; save one band, and name none"
        )
    size = array.shape[::-1]
    return PixelGrid(source, size, _IN_PIXELS, None, lambda *at: np.array(array[at], float))


def _dataset(rasterio: Any, path: Path, source: str, start: bytes) -> Any:
    """The file, opened by the first of GDAL's drivers that takes it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        for driver in _DRIVERS:
            with suppress(rasterio.errors.RasterioIOError):
                return rasterio.open(path, driver=driver)
    if marked_encoding(start):
        raise InputError("it must not begin with a byte-order mark; save it as plain ASCII")
    kind = rasterio.drivers.raster_driver_extensions().get(path.suffix[1:].lower(), "GTiff")
    way = f"convert it with: rio convert {shlex.quote(source)} raster.tif"
    if kind in _DRIVERS:
        raise InputError(f"it is damaged, or is not {_KINDS}; get a whole copy, or {way}")
    raise InputError(f"its name says {kind}, which is not {_KINDS}; {way}")


def _require_plain(data: Any, affine: Array) -> None:
    """Refuse a file that is not one image of real numbers on an even grid."""
    if data.subdatasets:
        raise InputError(f"it must be one image, but has {len(data.subdatasets)}; save one of them")
    if "complex" in data.dtypes[0]:
        raise InputError("it must hold real numbers; save their modulus, or their real part")
    lacks_transform = np.array_equal(affine, _IN_PIXELS)
    for ending in _WORLD_FILES.get(data.driver, ()) if lacks_transform else ():
        if Path(data.name).with_suffix(ending).is_file():
            raise InputError(f"its {ending} file must be six plain lines of numbers; mend it")
    has_control_points = lacks_transform and (data.gcps[0] or data.rpcs)
    if has_control_points or not (np.isfinite(affine).all() and linalg.det(affine[:, :2])):
        raise InputError("its pixels must lie on an even grid; warp it to one, as gdalwarp does")


def _crs_beside(rasterio: Any, path: Path, affine: Array) -> Any:
    """The system in a .prj file, which GDAL reads beside an ASCII grid but not beside an image."""
    if np.array_equal(affine, _IN_PIXELS) or not (file := path.with_suffix(".prj")).is_file():
        return None  # for an image in pixels, it belongs to another file of that name
    return rasterio.crs.CRS.from_wkt(file.read_text("utf-8-sig", errors="replace"))


def _system(crs: Any) -> str | None:
    if not (crs and if_defined(crs.to_wkt())):
        return None
    if code := crs.to_authority(confidence_threshold=100):
        return ":".join(code)
    # A .prj file names the system of GPS in words of its own.
    return DEGREES if crs.to_dict() == crs.from_epsg(4326).to_dict() else str(crs.to_wkt())


def _bands(data: Any, band: int | None) -> list[int]:
    """The chosen band, or all but transparency. They must then agree, as in a grey image."""
    if band is not None:
        return [validate.integer("band", band, at_least=1, at_most=data.count)]
    kinds = zip(data.indexes, data.colorinterp, strict=True)
    return [index for index, kind in kinds if kind.name != "alpha"] or [1]


def _read_bands(data: Any, bands: list[int], rows: slice, columns: slice) -> Array:
    """A block's values, with scale and offset applied. All these bands must agree on them."""

    def read(band: int) -> Array:
        if data.driver == "AAIGrid":
            stored = _ascii_cells(data, rows, columns)
        else:
            stored = _pixels(data, band, rows, columns)
        with np.errstate(all="ignore"):
            return np.asarray(stored * data.scales[band - 1] + data.offsets[band - 1])

    values = read(bands[0])
    if not all(np.array_equal(values, read(band), equal_nan=True) for band in bands[1:]):
        raise InputError(
            f"it has {len(bands)} bands that differ; name one, with band=1 in Python or as FILE#1 "
            "on the command line"
        )
    return values


def _pixels(data: Any, band: int, rows: slice, columns: slice) -> Array:
    """A band's values, with NaN for every kind of gap; GDAL's mask covers only one kind."""
    window = (rows.start, rows.stop), (columns.start, columns.stop)
    with warnings.catch_warnings(action="ignore"):  # rasterio's, about that very choice
        stored = data.read(band, window=window, masked=True)
    missing = np.ma.getmaskarray(stored) | _is_no_data(stored.data, data.nodatavals[band - 1])
    for other, kind in zip(data.indexes, data.colorinterp, strict=True):
        if kind.name == "alpha" and other != band:
            missing |= ~(data.read(other, window=window) > 0)
        elif kind.name == "palette" and other == band:
            missing |= np.isin(stored.data, [i for i, x in data.colormap(band).items() if not x[3]])
    return np.where(missing, np.nan, stored.data.astype(float))


@np.errstate(all="ignore")
def _is_no_data(stored: Array, mark: float | None) -> Array:
    """Where the values equal the mark, as far as its rounding in a file's header lets one tell."""
    if mark is None or stored.dtype.kind != "f":
        return np.asarray(stored == mark)
    if abs(mark) > _HUGE:
        return np.asarray(abs(stored.astype(float) / mark - 1) <= _SIX_DIGITS)
    return np.asarray(stored.astype(np.float32) == np.float32(mark) if mark else stored == 0)


def _ascii_cells(data: Any, rows: slice, columns: slice) -> Array:
    """An ASCII grid's cells. GDAL would read a word as 0, and shift all rows after a lost value."""
    header, kept, count = dict[str, float](), [], 0
    with Path(data.name).open(encoding="latin-1") as file:
        for number, line in enumerate(file, start=1):
            words = line.replace("\x1a", "").replace(",", ".").split()  # DOS ends a file with \x1a
            if count == 0 and _HEADER.match(line):
                header |= zip([words[0].lower()], _numbers(words[1:2], number), strict=False)
                continue
            row, column = np.divmod(count + np.arange(len(words)), data.width)
            is_kept = (rows.start <= row) & (row < rows.stop)
            is_kept &= (columns.start <= column) & (column < columns.stop)
            kept.append(_numbers(words, number)[is_kept])
            count += len(words)
    if ("xllcenter" in header) != ("yllcenter" in header):
        raise InputError("its header must give a corner or a centre for both x and y; mend it")
    if count != (expected := data.width * data.height):
        raise InputError(
            f"it must hold ncols × nrows = {expected:,} numbers with spaces between them, but has "
            f"{count:,}; mend its header, or get a whole copy"
        )
    stored = np.concatenate(kept).reshape(rows.stop - rows.start, -1)
    mark = header.get("nodata_value", _DEFAULT_NO_DATA)
    return np.where(_is_no_data(stored, mark), np.nan, stored)


def _numbers(words: list[str], line: int) -> Array:
    """The numbers on a line of an ASCII grid, with NaN for the missing ones."""
    with suppress(ValueError):  # NumPy is far quicker with plain numbers
        return np.array(words, dtype=float)
    for word in words:
        if not numbers.is_missing(word) and numbers.parse(word, ".") is None:
            raise InputError(
                f"it must hold only numbers, but line {line} has {word[:40]!r}; mark gaps with a "
                "number such as -9999, and name that as NODATA_value"
            )
    return np.array([numbers.parse(word, ".") for word in words], dtype=float)
