"""Values whose meaning lies elsewhere in the file: in a format, a schema or another column."""

import datetime
import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

from dppcore.io import read_table
from dppcore.io.positions import read_positions


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('a,b\n"1,234",2.5\n"2,345",3.5\n', [1234, 2345]),
        ("a;b\n1,234;2,5\n2,345;3,5\n", [1.234, 2.345]),
    ],
)
def test_another_column_settles_the_decimal_mark(tmp_path, text, values):
    (tmp_path / "a.csv").write_text(text)
    assert read_table(tmp_path / "a.csv").numbers("a").tolist() == values


def test_records_are_found_inside_an_answer(tmp_path):
    answer = {"count": 2, "results": [{"x": 1, "y": 2}, {"x": 3, "y": 4}]}
    (tmp_path / "a.json").write_text(json.dumps(answer))
    assert read_table(tmp_path / "a.json").matrix().tolist() == [[1, 2], [3, 4]]


def test_a_workbook_keeps_padded_codes_and_plain_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["code", "day", "size"])
    book.active.append([7, datetime.datetime(2020, 1, 2), 1.5])
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx").row(0) == ["007", "2020-01-02", "1.5"]


@pytest.mark.parametrize(
    ("stated", "point", "system"),
    [
        ({}, [2.1, 48.0], (True, "OGC:CRS84")),
        ({"crs": None}, [650000.125, 6860000.0], (False, None)),
        (
            {"crs": {"id": {"authority": "EPSG", "code": 2154}}},
            [650000.125, 6860000.0],
            (False, "EPSG:2154"),
        ),
    ],
)
def test_geoparquet_keeps_its_digits_and_its_system(tmp_path, stated, point, system):
    schema = {"primary_column": "shape", "columns": {"shape": {"encoding": "WKB", **stated}}}
    table = pa.table({"shape": [shapely.Point(point).wkb]}, metadata={"geo": json.dumps(schema)})
    pq.write_table(table, tmp_path / "a.parquet")
    positions = read_positions(read_table(tmp_path / "a.parquet"))
    assert positions.values.tolist() == [point]
    assert (positions.geographic, positions.crs) == system
