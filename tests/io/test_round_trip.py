"""Whatever is written reads back as the same rows."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dppcore.io import Table, TableWriter, read_table, write_rows

AWKWARD = [
    "",
    "007",
    "1",
    "2",
    "1.50",
    "2,5",
    "=1+1",
    "'=a",
    "-",
    "# a",
    "#N/A",
    "NA",
    "1 2",
    "a;b",
    "Total",
]
CELLS = st.sampled_from(AWKWARD) | st.text("aÉ1.,;|\t\"'\n\r =#[{", max_size=4)
NAMES = st.sampled_from(["1", "2", "2020", "name", "a b", "a;b", "=a", "size, kg", "#"])


@st.composite
def tables(draw):
    names = draw(st.lists(NAMES, min_size=1, max_size=3, unique=True))
    names = names if len(names) > 1 else ["vertex"]
    row = st.lists(CELLS, min_size=len(names), max_size=len(names))
    rows = draw(st.lists(row.filter(lambda x: any(map(str.strip, x))), min_size=1, max_size=4))
    return names, rows


def check(folder, content, suffix, numbered):
    names, rows = content
    if suffix == "geojson":
        names, rows = [*names, "lon", "lat"], [[*row, "2.5", "48.5"] for row in rows]
    table = Table("source", names, True, rows, range(len(rows)), decimal=".", delimiter=",")
    added = {"row": list(range(len(rows)))} if numbered else {}
    TableWriter(folder / f"out.{suffix}", table, print).write(range(len(rows)), added)
    read = read_table(folder / f"out.{suffix}")
    assert list(read.names)[: read.geometry_column] == [*names, *added]
    found = [[cell.strip() and cell for cell in row[: len(names)]] for row in read.cells]
    assert found == [[cell.strip() and cell for cell in row] for row in rows]


CASES = (tables(), st.sampled_from(["csv", "tsv", "geojson"]), st.booleans())


@given(*CASES)
@settings(max_examples=50, derandomize=True)
def test_rows_read_back(tmp_path_factory, content, suffix, numbered):
    check(tmp_path_factory.getbasetemp(), content, suffix, numbered)


@pytest.mark.slow
@given(*CASES)
@settings(max_examples=3000)
def test_many_more_rows_read_back(tmp_path_factory, content, suffix, numbered):
    check(tmp_path_factory.getbasetemp(), content, suffix, numbered)


@pytest.mark.parametrize(
    "rows",
    [[['"', "1,"]], [[",", '"'], ["", "Total"]], [["a\nb", ","]], [["", "0"], ["\r", "Total"]]],
)
def test_cells_that_need_their_quotes_read_back(tmp_path, rows):
    check(tmp_path, (["1", "2"], rows), "csv", numbered=False)


@pytest.mark.parametrize("names", [["firm", "size", "remark"], ["2020", "2021", "2022"]])
@pytest.mark.parametrize("above", [0, 1, 300])
def test_a_last_row_called_total_reads_back(tmp_path, names, above):
    rows = [[f"firm {i}", "1", "a"] for i in range(above)] + [["Total", "2", ""]]
    write_rows(tmp_path / "firms.csv", names, rows)
    table = read_table(tmp_path / "firms.csv")
    assert [table.names, *table.cells] == [names, *rows]
