import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import dppcore as dpp
from dppcore.io import read_table, reading, write_rows
from dppcore.io.formats import CSV, NUMPY
from dppcore.io.plane import MapProjection
from dppcore.io.positions import read_positions
from dppcore.io.window_text import WindowOption
from dppcore.io.writing import write_patterns

CLEAN = "Opérateur,x,y\nSud,1.5,-2.25\nNord,1300.125,4\nÎle,0.5,6e-1\n"
VALUES = [[1.5, -2.25], [1300.125, 4], [0.5, 0.6]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return from_content


def workbook(*sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for position, rows in enumerate(sheets):
        sheet = book.create_sheet(f"part{position}")
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n", "\n,,\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", "   ", " , ")),
        EUROPEAN,
        EUROPEAN.replace("1300", "1.300"),
        EUROPEAN.replace("1300", "1\u202f300").replace(";", "\t"),
        "sep=;\n" + EUROPEAN,
        CLEAN.replace("1300.125", '"1,300.125"').replace("-2", "\u22122"),
        CLEAN.replace("x,y", '"X", " Y "').replace("Opérateur", "OPERATEUR"),
        CLEAN.replace("x,y", "X (m),Y [m]"),
        "Antennas\n\n" + CLEAN,
        "Antennas, 2024,,\nExported,yesterday\n" + CLEAN,
        "# made by a script\n" + CLEAN + "# the end\n",
        "# " + CLEAN.replace(",", " "),
        workbook(
            [
                ["Antennas"],
                [],
                ["Opérateur", "x", "y"],
                ["Sud", 1.5, -2.25],
                ["Nord", "1300,125", 4],
                ["Île", 0.5, 0.6],
            ]
        ),
    ],
    ids=lambda content: ascii(content[:10]),
)
def test_every_dialect_reads_as_the_clean_file(read, content):
    table = read(content)
    assert read_positions(table).values.tolist() == VALUES
    assert table.labels(table.column("opérateur")) == ["Sud", "Nord", "Île"]


def test_what_is_skipped_or_assumed_is_noted(read):
    notes = read(("Title\n" + CLEAN).encode("cp1252")).notes
    assert "Windows-1252" in notes[0]
    assert notes[1].endswith("line 1")
    assert not read(CLEAN).notes


@pytest.mark.parametrize(
    "content",
    [
        "1.5 -2.25\n1300.125 4\n.5 .6\n",
        "1,5;-2,25\n1300,125;4\n0,5;0,6",
        "1,5 -2,25\n1300,125 4\n0,5 0,6",
        '"x" "y"\n"1" 1.5 -2.25\n"2" 1300.125 4\n"3" .5 .6\n',
        "0,1\n1.5,-2.25\n1300.125,4.0\n.5,.6\n",
        ",0,1\n0,1.5,-2.25\n1,1300.125,4\n2,.5,.6\n",
    ],
)
def test_no_header_and_row_labels(read, content):
    assert read(content).matrix().tolist() == VALUES


def test_the_spatial_package_format_gives_its_frame(read):
    table = read("2\nTREES\n0 10 -1 0 1\n.5 -.5\n3 -.25\n")
    assert table.frame == dpp.Box((0, -1), (10, 0))
    assert table.matrix().tolist() == [[0.5, -0.5], [3, -0.25]]


@pytest.mark.parametrize(
    "content",
    [
        "id;geo\n1;48.5, 2.25\n2;48.75,2.5\n",
        'id,geo\n1,"(48.5, 2.25)"\n2,"48.75 2.5"\n',
        "Lat,LON\n48.5,2.25\n48.75,2.5\n",
        "id;lon_lat\n1;2,25, 48,5\n2;2,5, 48,75\n",
    ],
)
def test_latitude_and_longitude(read, content):
    positions = read_positions(read(content))
    assert positions.geographic
    assert positions.values.tolist() == [[2.25, 48.5], [2.5, 48.75]]


def test_the_projection_keeps_distances_on_the_ellipsoid():
    # At 45° a degree is 111.132 km north and 78.847 km east. The date line is no obstacle.
    degrees = np.array([[179.95, 44.95], [179.95, 45.05], [179.95, 45], [-179.95, 45]])
    assert MapProjection.around(degrees).to_degrees(
        MapProjection.around(degrees)(degrees)
    ) == pytest.approx(degrees)
    south, north, west, east = MapProjection.around(degrees)(degrees)
    assert (np.linalg.norm(north - south), np.linalg.norm(east - west)) == pytest.approx(
        (11.1132, 7.8847), rel=2e-5
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n1,234;5\n2,500;7\n", r"line 2, column 'x'.*decimal or in thousands"),
        ("x;y\n1.234;5\n2.500;7\n", r"line 2, column 'x'.*decimal or in thousands"),
        ("x,y\n1,2\n3,\n", r"line 3, column 'y'.*missing"),
        ("x,y\nNA,NA\n3,4\n5,6\n", r"line 2.*missing"),
        ("1.5,\n3,4\n5,6\n", r"line 1.*missing"),
        ("x,y\n1,2\n3,oops\n5,6\n", r"line 3.*'oops'"),
        ("x,y\n#DIV/0!,2\n3,4\n5,6\n", "line 2.*#DIV"),
        ("x,y\n1,2\n#N/A,\n5,6\n", "line 3.*missing"),
        ("x,y\n1,2\n1e999,4\n", "line 3"),
        ("x,y\n1,2\n1_0,4\n", "line 3"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "line 3 has 3 cells"),
        ('x,y\n1,2\n"3,4\n5,6\n', "line 3.*quote"),
        ("n,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "line 4.*totals"),
        ("x,x,y\n1,2,3\n", "2 columns named"),
        ("a,b,c\n1,2,3\n", "--columns"),
        ("size\n1,5\n2,5\n", "decimal comma or two numbers"),
        ("lat,lon\n148,2\n", "line 2.*not a latitude"),
        ("3\nTREES\n0 1 0 1 1\n.5 .5\n", "announces 3"),
        ("город,x,y\nМосква,1,2\n".encode("cp1251"), "line 1.*code page"),
        (CLEAN.encode("cp850"), "line 1.*code page"),
        (b"", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "an image"),
        (b"\x01\x02\0\0\0\x07\0\0\0", "not a text table"),
        (b"PK\x03\x04 cut short", "not a readable"),
        (workbook([[1, 2]], [[3, 4]]), "several sheets"),
    ],
    ids=lambda value: ascii(value[:10]),
)
def test_ambiguous_or_damaged_files_name_the_line_and_the_cause(read, content, message):
    with pytest.raises(dpp.InputError, match=message):
        read_positions(read(content))


def test_options_settle_what_is_ambiguous(read):
    assert read("x;y\n1,234;5\n", decimal=",").matrix().tolist() == [[1.234, 5]]
    assert read("x;y\n1,234;5\n", decimal=".").matrix().tolist() == [[1234, 5]]
    assert read("size\n1,5\n2,5\n", decimal=",").matrix().tolist() == [[1.5], [2.5]]
    assert read("город,x\nМосква,1\n".encode("cp1251"), encoding="cp1251").texts(0) == ["Москва"]
    assert read("2019,2020\n1,2\n", header=True).names == ["2019", "2020"]
    assert read(workbook([[1, 2]], [[3, 4]]), sheet="PART1").matrix().tolist() == [[3, 4]]


def test_columns_can_be_taken_by_name(read):
    assert read(CLEAN).matrix(["y", "x"])[:, ::-1].tolist() == VALUES


def test_a_pickled_array_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(tmp_path / "trap.npy", np.array([Trap()]))
    with pytest.raises(dpp.InputError, match="plain numbers"):
        read_table(tmp_path / "trap.npy")
    assert not (tmp_path / "sprung").exists()


def test_the_size_limit(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(reading.SIZE_LIMIT + 1)
    with pytest.raises(dpp.TooLargeError, match="256 MB"):
        read_table(tmp_path / "big.csv")


@given(
    arrays(
        float,
        st.tuples(st.integers(1, 6), st.integers(1, 4)),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    ),
    st.booleans(),
)
def test_written_points_read_back_exactly(tmp_path_factory, points, binary):
    path = tmp_path_factory.mktemp("points") / "points"
    with path.open("wb") as file:
        write_patterns(
            file,
            [points],
            dpp.Euclidean(points.shape[1]),
            numbered=False,
            kind=NUMPY if binary else CSV,
        )
    assert np.array_equal(read_table(path).matrix(), points)


@given(
    st.lists(
        st.text(st.sampled_from('aé0,;"\n\r |Ж'), max_size=6).filter(lambda t: t[:1] != "\r"),
        min_size=1,
        max_size=5,
    )
)
def test_written_text_reads_back_as_typed(tmp_path_factory, texts):
    path = tmp_path_factory.mktemp("rows") / "rows.csv"
    write_rows(path, ["name", "size"], [[text, 1.5] for text in texts])
    assert read_table(path).texts(0) == texts


def test_formulas_are_written_as_text(tmp_path):
    write_rows(
        tmp_path / "rows.csv",
        ["=head"],
        [[cell] for cell in ("=1+1", "@SUM(A1)", "-2+3", " +x", "-2.5", "007")],
    )
    assert (tmp_path / "rows.csv").read_text().splitlines() == [
        "'=head",
        "'=1+1",
        "'@SUM(A1)",
        "'-2+3",
        "' +x",
        "-2.5",
        "007",
    ]


def test_a_polygon_file_with_a_hole(tmp_path):
    (tmp_path / "rings.csv").write_text("x,y,id\n1,1,a\n2,1,a\n1,2,a\n0,0,b\n4,0,b\n4,4,b\n0,4,b\n")
    assert WindowOption(f"polygon:{tmp_path / 'rings.csv'}").window(2, print).volume == 15.5
