"""Naming a file that is not a table, with the way to make it one."""

import io
import re
import zipfile

from dppcore.errors import InputError

_AS_CSV, _AS_MAP = "save it as CSV", "convert it to GeoJSON"
_SIGNATURES = (
    (rb"\xd0\xcf\x11\xe0", "an old or protected workbook", "save it as .xlsx or CSV"),
    (
        rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a",
        "compressed",
        "unpack it",
    ),
    (rb"PAR1[\x00-\x1f]", "a Parquet file", _AS_CSV),
    (rb"ARROW1\0", "an Arrow or Feather file", _AS_CSV),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "an HDF5 or NetCDF file", _AS_CSV),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _AS_CSV),
    (rb"RD[XA]\d\n|X\n\0\0\0", "an R data file", _AS_CSV),
    (rb"\x80[\x02-\x05]", "a pickle, which is never opened", _AS_CSV),
    (rb"SQLite format 3\0", "an SQLite database", _AS_CSV),
    (rb"%PDF-", "a PDF document", "save its table as CSV"),
    (rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8[79]a", "an image", "save its points as CSV"),
    (rb"fgb\x03", "a FlatGeobuf file", _AS_MAP),
    (rb"\x03.[\x01-\x0c][\x01-\x1f]...\0", "a dBASE table", "give its .shp file, or " + _AS_CSV),
)
_TEXTS = (
    (r"<.*<kml\b|<kml\b", "a KML file", _AS_MAP),
    (r"<.*<gpx\b|<gpx\b", "a GPX file", _AS_MAP),
    (r"<!doctype html|<html\b", "a web page", "download the table itself"),
    (r"<\?xml\b", "an XML file", _AS_CSV),
    (r"(PROJ|GEOG)CR?S\[", "a coordinate system", "give the .shp file beside it"),
    (r"version https://git-lfs", "a Git LFS pointer", "fetch the file with `git lfs pull`"),
)
_MEMBERS = (
    (".shp", "a zipped shapefile", "unpack it and give the .shp file"),
    (".kml", "a KMZ file", _AS_MAP),
    (".npy", "an .npz archive", "save one array as .npy"),
    ("content.xml", "an OpenDocument file", "save it as .xlsx or CSV"),
    ("document.xml", "a Word document", "save its table as CSV"),
    ("workbook.bin", "a binary workbook", "save it as .xlsx or CSV"),
    ("", "a ZIP archive", "unpack it"),
)


def refuse_other_binaries(data: bytes) -> None:
    for signature, kind, advice in _SIGNATURES:
        if re.match(signature, data[:32], re.DOTALL):
            raise InputError(f"this is {kind}; {advice}")


def refuse_other_texts(text: str) -> None:
    for opening, kind, advice in _TEXTS:
        if re.match(opening, text[:1000].lstrip(), re.DOTALL | re.IGNORECASE):
            raise InputError(f"this is {kind}; {advice}")


def refuse_other_archives(data: bytes) -> None:
    """Lets a workbook pass, and a damaged archive, which the workbook's reader reports."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name.lower() for name in archive.namelist()]
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return
    if not any(re.fullmatch(r"xl/.*\.xml", name) for name in names) or "xl/workbook.bin" in names:
        for ending, kind, advice in _MEMBERS:
            if any(name.endswith(ending) for name in names):
                raise InputError(f"this is {kind}; {advice}")
