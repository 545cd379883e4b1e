import pytest

from dppcore.errors import InputError
from dppcore.io import TableWriter, read_table, write_rows
from dppcore.io.positions import read_positions


def table_with(names, folder):
    names = names.split(",")
    write_rows(folder / "in.csv", names, [range(i, i + len(names)) for i in (0, 10, 20)])
    return read_table(folder / "in.csv")


@pytest.mark.parametrize(
    ("names", "first_row"),
    [
        ("id,a,b", [1, 2]),
        (",a,b", [1, 2]),
        ("a,b,row", [0, 1]),
        ("id,time", [1]),
        ("id,pixel_y,pixel_x", [2, 1]),
        ("id_x,id_y,a,b", [2, 3]),
    ],
)
def test_ids_are_no_coordinates(names, first_row, tmp_path):
    found = read_positions(table_with(names, tmp_path))
    assert found.values[0].tolist() == first_row
    assert found.notes[0] == f"the coordinates are taken from {found.description}"


def test_a_row_and_a_column_are_coordinates(tmp_path):
    assert read_positions(table_with("row,col", tmp_path)).values[0].tolist() == [0, 1]


def test_three_unnamed_measurements_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match="name them with --columns"):
        read_positions(table_with("id,a,b,c", tmp_path))


def test_geojson_needs_coordinates_that_are_named_so(tmp_path):
    output = tmp_path / "out.geojson"
    with pytest.raises(InputError, match="needs positions"):
        TableWriter(output, table_with("id,height,width", tmp_path), print)
    for names in ("id,center_x,center_y", "easting,northing"):
        TableWriter(output, table_with(names, tmp_path), print).write([0])
        assert read_table(output).texts("geometry")[0].startswith("POINT")
