"""Reading users' tables, vector files and rasters, and writing results."""

from dppcore.io.export import TableWriter
from dppcore.io.positions import shape_centers
from dppcore.io.rasters import read_raster
from dppcore.io.reading import read_table
from dppcore.io.table import Table
from dppcore.io.writing import write_rows

__all__ = ["Table", "TableWriter", "read_raster", "read_table", "shape_centers", "write_rows"]
