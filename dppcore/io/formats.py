"""The one table of file formats: how each is told by its content, and which names claim it."""

import io
import os
import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from dppcore.errors import InputError


def _python(modules: str, statement: str) -> str:
    """Advice with a line for the shell, in which `statement` converts the file `f`."""
    return f'convert it with: python -c "import sys, {modules}; f = sys.argv[1]; {statement}" FILE'


def _pandas(reader: str, options: str = "") -> str:
    return _python("pandas", f"pandas.{reader}(f{options}).to_csv('table.csv', index=False)")


def _networkx(reader: str) -> str:
    edges = f"nx.to_pandas_edgelist(nx.{reader}(f))"
    return _python("networkx as nx", f"{edges}.to_csv('table.csv', index=False)")


def _numpy(module: str, array: str) -> str:
    return _python(f"numpy{module}", f"numpy.save('table.npy', {array})")


AS_DENSE = _numpy(", scipy.io", "scipy.io.mmread(f).toarray()")
_AS_CSV, _ITS_TABLE = "save it as CSV", "save its table as CSV"
_AS_GEOJSON, _AS_SHEET = (
    "convert it with: ogr2ogr shapes.geojson FILE",
    _pandas("read_excel", ", dtype=object, na_filter=False"),
)
_ARROW = _python("pandas", "pandas.read_feather(f).to_parquet('table.parquet')")
_HDF = _numpy(", h5py", "h5py.File(f)['NAME']")
_MATLAB = _numpy(", scipy.io", "scipy.io.loadmat(f)['NAME']")
_SQL = "pandas.read_sql('select * from NAME', sqlite3.connect(f)).to_csv('table.csv', index=False)"
_OPENING = 1000  # characters in which a text shows its format, with room for blank lines


class Format(NamedTuple):
    """A kind of file.

    Attributes:
        name: What a message calls it.
        suffixes: The endings that claim it, with spaces between them.
        advice: How to make it a table, if it is not read.
        start: A pattern for its first bytes.
        opening: A pattern for the start of its text.
        member: How the name of a member ends, if it is a ZIP archive.
    """

    name: str
    suffixes: str
    advice: str = ""
    start: bytes | None = None
    opening: str | None = None
    member: str | None = None


CSV = Format("CSV", ".csv")
TSV = Format("TSV", ".tsv .tab")
GEOJSON = Format("GeoJSON", ".geojson .json")
NUMPY_START = b"\x93NUMPY"
NUMPY = Format("a NumPy array", ".npy", start=NUMPY_START)
PARQUET = Format("a Parquet file", ".parquet .parq .pq .geoparquet", start=rb"PAR1[\x00-\x1f]")
WORKBOOK = Format("a workbook", ".xlsx .xlsm .xltx", start=rb"PK\x03\x04")
SHAPEFILE = Format(
    "part of a shapefile",
    ".shp .shx .dbf .prj .cpg .qpj .qix .sbn .sbx .shp.xml",
    start=rb"\0\0\x27\x0a",
)
GEOPACKAGE = Format(
    "a GeoPackage", ".gpkg .gpkg-wal .gpkg-shm .gpkg-journal", start=rb"SQLite format 3\0.{52}GP"
)
SIGNATURE_BYTES = 100  # the longest `start`, a GeoPackage's, has 70
_FORMATS = (
    *(CSV, TSV, GEOJSON, NUMPY, PARQUET, WORKBOOK, SHAPEFILE, GEOPACKAGE),
    Format("JSON Lines", ".jsonl .ndjson .geojsonl .geojsons"),
    Format("WKT", ".wkt"),
    Format("an old or protected workbook", ".xls", _AS_SHEET, rb"\xd0\xcf\x11\xe0"),
    Format("compressed", ".gz .tgz", "unpack it with: gunzip -k FILE", rb"\x1f\x8b"),
    Format(
        "compressed",
        ".bz2 .xz .zst .lz4 .7z .rar .tar",
        "unpack it",
        rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a",
    ),
    Format("an Arrow or Feather file", ".arrow .feather .ipc", _ARROW, rb"ARROW1\0"),
    Format("an HDF5 or NetCDF file", ".h5 .hdf5 .hdf .nc", _HDF, rb"\x89HDF"),
    Format("a NetCDF file", "", _AS_CSV, rb"CDF[\x01\x02\x05]"),
    Format("a MATLAB file", ".mat", _MATLAB, rb"MATLAB \d\.\d MAT"),
    Format("a Stata file", ".dta", _pandas("read_stata"), rb"<stata_dta>|[q-s][\x01\x02]\x01\0"),
    Format("an R data file", ".rds .rda .rdata", _AS_CSV, rb"RD[XA]\d\n|X\n\0\0\0"),
    Format("a pickle, which is never opened", ".pkl .pickle", _AS_CSV, rb"\x80[\x02-\x05]"),
    Format(
        "an SQLite database",
        ".sqlite .sqlite3 .db",
        _python("pandas, sqlite3", _SQL),
        rb"SQLite format 3\0",
    ),
    Format("a PDF document", ".pdf", _ITS_TABLE, rb"%PDF-"),
    Format(
        "an image",
        ".png .jpg .jpeg .tif .tiff .gif .bmp .webp .svg .eps",
        "save its points as CSV",
        rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8[79]a",
    ),
    Format("a FlatGeobuf file", ".fgb", _AS_GEOJSON, rb"fgb\x03"),
    Format(
        "a dBASE table",
        "",
        f"give its .shp file, or {_AS_CSV}",
        rb"\x03.[\x01-\x0c][\x01-\x1f]...\0",
    ),
    Format("a KML file", ".kml", _AS_GEOJSON, opening=r"<.*<kml\b|<kml\b"),
    Format("a GPX file", ".gpx", f"{_AS_GEOJSON} waypoints", opening=r"<.*<gpx\b|<gpx\b"),
    Format("a web page", ".html .htm", "download the table itself", opening=r"<(!doctype )?html\b"),
    Format("a GraphML file", ".graphml", _networkx("read_graphml"), opening=r"(<.*)?<graphml\b"),
    Format("a GEXF file", ".gexf", _networkx("read_gexf"), opening=r"(<.*)?<gexf\b"),
    Format("a GML graph", "", _networkx("read_gml"), opening=r"(creator [^\n]*\s+)?graph\s*\[\s"),
    Format("a Pajek file", "", _networkx("read_pajek"), opening=r"\*(network|vertices)\s"),
    Format("a Graphviz file", ".dot .gv", _AS_CSV, opening=r"(strict )?(di)?graph [^\n,]*\{\s"),
    Format("an XML file", ".xml .gml", _AS_CSV, opening=r"<\?xml\b"),
    Format("a coordinate system", "", "give the .shp file beside it", opening=r"(PROJ|GEOG)CR?S\["),
    Format(
        "a Git LFS pointer",
        "",
        "fetch the file with `git lfs pull`",
        opening="version https://git-lfs",
    ),
    Format("a zipped shapefile", ".shz", "unpack it and give the .shp file", member=".shp"),
    Format("a KMZ file", ".kmz", _AS_GEOJSON, member=".kml"),
    Format("an .npz archive", ".npz", _numpy("", "numpy.load(f)['NAME']"), member=".npy"),
    Format("an OpenDocument file", ".ods .odt", _AS_SHEET, member="content.xml"),
    Format("a Word document", ".docx .doc", _ITS_TABLE, member="document.xml"),
    Format("a binary workbook", ".xlsb", "save it as .xlsx or CSV", member="workbook.bin"),
    Format("a ZIP archive", ".zip", "unpack it with: python -m zipfile -e FILE .", member=""),
    Format("a statistics package's file", ".sav .sas7bdat .xpt"),
    Format("another format of data", ".avro .orc .duckdb .yaml .yml .toml .mtx .pt"),
    Format("another vector format", ".topojson .wkb .dxf .las .laz .ply .vtk"),
)


def format_of(data: bytes) -> Format | None:
    """The binary format that these bytes begin, if any. One that is not read is refused."""
    start = data[:SIGNATURE_BYTES]
    found = next((x for x in _FORMATS if x.start and re.match(x.start, start, re.DOTALL)), None)
    if found is WORKBOOK:
        found = _archive_format(data)
    _refuse_if_unread(found)
    return found


def refuse_other_texts(text: str) -> None:
    start = text[:_OPENING].lstrip()
    for known in _FORMATS:
        if known.opening and re.match(known.opening, start, re.DOTALL | re.IGNORECASE):
            _refuse_if_unread(known)


def claimed_format(path: str | os.PathLike[str] | None) -> Format:
    """The format that a name's ending stands for, or CSV if it stands for none."""
    suffix = Path(path or "").suffix.lower()
    return next((known for known in _FORMATS if suffix in known.suffixes.split()), CSV)


def output_format(path: str | os.PathLike[str] | None, offered: Collection[Format]) -> Format:
    """The format that a name claims, which must be on offer."""
    claimed = claimed_format(path)
    if claimed in offered:
        return claimed
    *others, last = (known.suffixes.split()[0] for known in offered)
    reason = (
        "needs positions of 2 or 3 coordinates, such as columns lon and lat, or x and y"
        if claimed is GEOJSON
        else "is not written here"
    )
    raise InputError(
        f"the output's name {path} says that it is {claimed.name}, which {reason}; "
        f"end the name in {', '.join(others)} or {last}"
    )


def split_part(text: str) -> tuple[str, str | None]:
    """The path in FILE#PART, and the layer or band, if one is named."""
    path, mark, part = text.rpartition("#")
    return (path, part) if mark and not Path(text).exists() else (text, None)


def side_files(path: str) -> list[str]:
    """The names beside a shapefile, or beside a link to it, that belong to it."""
    names = {Path(path), Path(os.path.realpath(path))}
    return [
        str(name.with_suffix(suffix))
        for name in names
        if claimed_format(name) is SHAPEFILE
        for suffix in f"{SHAPEFILE.suffixes} {SHAPEFILE.suffixes.upper()}".split()
    ]


def _refuse_if_unread(found: Format | None) -> None:
    if found is not None and found.advice:
        raise InputError(f"this is {found.name}; {found.advice}")


def _archive_format(data: bytes) -> Format:
    """The format of a ZIP archive. A damaged one counts as a workbook, whose reader reports it."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name.lower() for name in archive.namelist()]
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return WORKBOOK
    if any(re.fullmatch(r"xl/.*\.xml", name) for name in names) and "xl/workbook.bin" not in names:
        return WORKBOOK
    for known in _FORMATS:
        if known.member is not None and any(name.endswith(known.member) for name in names):
            return known
    return WORKBOOK
