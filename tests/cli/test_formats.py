"""Tables through `select`, `survey` and `graph`: the formats read and written, and the advice."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

from commands import assert_refused, run, run_apart, succeed, typed
from dppcore.io import read_table
from dppcore_finite import select

IDS = [617700169958293503, 617700169958293504, 617700169958293505]
COLUMNS = {
    "id": [*IDS[:2], None],
    "code": ["00501", "1e5", "-A"],
    "source": IDS,
    "target": [*IDS[1:], 7],
    "lon": [2.25, 2.5, 2.75],
    "lat": [48.5, 48.25, 48.75],
}
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]
TEXTS = [["" if value is None else str(value) for value in row.values()] for row in RECORDS]
SAMPLE = "sample ginibre --window ball:2 --seed 1"


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(text, name="in.csv"):
    Path(name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")


def rows_of(name):
    table = read_table(name)
    return [table.row(row) for row in range(len(table))]


def save(name):
    match Path(name).suffix:
        case ".csv":
            write("\n".join(map(",".join, [COLUMNS, *TEXTS])))
        case ".json":
            write(json.dumps(RECORDS), name)
        case ".jsonl":
            write("\n".join(map(json.dumps, RECORDS)), name)
        case ".parquet":
            pq.write_table(pa.table(COLUMNS), name, row_group_size=2)
        case ".geojson":
            point = {"type": "Point", "coordinates": [2, 48]}
            features = [{"type": "Feature", "properties": x, "geometry": point} for x in RECORDS]
            write(json.dumps({"type": "FeatureCollection", "features": features}), name)
        case ".xlsx":
            book = openpyxl.Workbook()
            for row in [list(COLUMNS), *TEXTS]:
                book.active.append(row)
            book.save(name)


@pytest.mark.parametrize("source", ["csv", "json", "jsonl", "parquet", "geojson", "xlsx"])
def test_ids_and_codes_pass_through(source):
    save(f"in.{source}")
    for command, output in [
        ("survey -n 3", "out.tsv"),
        ("select --size 3 --columns lon,lat", "out.dat"),
        ("graph", "out.geojson"),
    ]:
        succeed(f"{command} in.{source} -o {output}")
        assert [row[:6] for row in rows_of(output)] == TEXTS
    roots = succeed(f"graph in.{source} --roots 1e12").rows
    assert sorted(int(vertex) for (vertex,) in roots[1:]) == [7, *IDS]


def test_a_map_keeps_types_and_rows_without_a_position():
    records = [{"code": "12", "n": 2, "ok": True, "tags": ["a"], "lon": 2.5, "lat": 48.5}, {"n": 3}]
    write(json.dumps(records), "in.json")
    succeed("survey in.json -n 2 -o out.json")
    first, second = json.loads(Path("out.json").read_text())["features"]
    assert json.dumps(first["properties"]).startswith(json.dumps(records[0])[:-1])
    assert (first["geometry"]["coordinates"], second["geometry"]) == ([2.5, 48.5], None)


def test_a_projected_map_is_written_in_degrees():
    pytest.importorskip("pyproj")
    ring = shapely.geometry.mapping(shapely.box(700_000, 6_600_000, 700_004, 6_600_004))
    write(json.dumps(ring | {"crs": {"properties": {"name": "EPSG:2154"}}}), "in.geojson")
    succeed("survey in.geojson -n 1 -o a.geojson")
    succeed("sample ginibre --window polygon:in.geojson --seed 1 -o b.geojson")
    for name in ("a.geojson", "b.geojson"):
        shapes = shapely.from_wkt(read_table(name).texts("geometry"))
        assert np.allclose(shapely.get_coordinates(shapes), [3, 46.5], atol=1e-3)


def test_patterns_are_the_same_in_every_format():
    expected = np.array(succeed(f"{SAMPLE} --draws 2").rows[1:], dtype=float)
    for name in ("a.TSV", "a.npy", "a.out", "a"):
        succeed(f"{SAMPLE} --draws 2 -o {name}")
        assert np.array_equal(read_table(name).matrix(), expected)
    assert Path("a.TSV").read_text().startswith("draw\tx\ty")
    succeed(f"{SAMPLE} --draws 2 -o a.geojson")
    features = json.loads(Path("a.geojson").read_text())["features"]
    points = [[x["properties"]["draw"], *x["geometry"]["coordinates"]] for x in features]
    assert points == expected.tolist()


@pytest.mark.parametrize(
    "line",
    [
        "sample gue --n 3 -o out.geojson",
        f"{SAMPLE} -o out.parquet",
        "survey in.csv -n 2 -o out.json",
        "survey in.csv -n 2 -o out.csv.GZ",
        "select in.csv --size 2 -o out.npy",
        "select in.csv --size 2 --indices -o out.xlsx",
        "graph in.csv -o out.graphml",
        "fit in.csv --model gaussian --simulate out.gpkg",
    ],
)
def test_another_format_is_refused_with_endings_that_work(line):
    write("a,b / 1,2 / 2,7 / 5,3 / 8,8")
    assert_refused(result := typed(line), "end the name in .csv")
    assert not list(Path().glob("out*"))
    for suffix in re.findall(r"\.\w+", result.err.split("end the name in")[1]):
        if not line.startswith("fit"):  # which is slow, and has its own test
            succeed(re.sub(r"out\.\S+", f"out{suffix}", line))
            assert len(read_table(f"out{suffix}"))


@pytest.mark.parametrize("side", ["towns.dbf", "towns.SHX", "towns.prj", "towns.cpg"])
def test_no_output_replaces_a_side_file(side):
    write("a,b / 1,2", "towns.shp")
    write("kept", side)
    Path("soft.csv").symlink_to(side)
    Path("hard.csv").hardlink_to(side)
    Path("alias.shp").symlink_to("towns.shp")
    for line in (
        f"survey towns.shp -n 1 -o {side}",
        "survey towns.shp -n 1 -o soft.csv",
        "graph alias.shp -o hard.csv",
        "sample ginibre --window polygon:towns.shp -o soft.csv",
        "fit towns.shp --model gaussian --simulate soft.csv",
    ):
        assert_refused(typed(line), "overwritten")
    assert Path(side).read_text() == "kept\n"


@pytest.mark.parametrize("name", ["in.parquet", "in.jsonl"])
def test_a_column_of_vectors_serves_as_embeddings(name):
    data = np.random.default_rng(0).normal(size=(20, 6))
    columns = {"year": list(range(21)), "vector": [None, *data.tolist()]}
    pq.write_table(pa.table(columns), "in.parquet")
    write("\n".join(map(json.dumps, pa.table(columns).to_pylist())), "in.jsonl")
    assert_refused(typed(f"select {name} --size 4"), "1 of 21 rows has a gap")
    succeed(f"select {name} --size 4 --greedy --skip-missing -o out.csv")
    chosen, written = select(data, 4, greedy=True), read_table("out.csv")
    assert written.numbers("row").tolist() == (chosen + 1).tolist()
    assert np.array_equal(written.matrix(["vector"]), data[chosen])


def test_one_of_two_columns_of_vectors_must_be_named():
    vectors = pa.array(np.eye(4).tolist(), pa.list_(pa.float32(), 4))
    pq.write_table(pa.table({"a text": vectors, "image": vectors}), "in.parquet")
    assert_refused(result := typed("select in.parquet --size 2"), "several columns of vectors")
    result = succeed("select in.parquet --size 2 " + result.err.split("as in ")[1])
    assert "comparing" not in result.err
    assert len(result.rows) == 3


def test_a_small_parquet_file_with_too_many_rows_is_refused(monkeypatch):
    pq.write_table(pa.table({"size": np.ones(1_000_000, dtype=np.int8)}), "in.parquet")
    monkeypatch.setenv("DPPCORE_MEMORY_GB", "0.2")
    assert_refused(typed("survey in.parquet -n 1"), "GB of memory")


def test_parquet_names_its_extra(monkeypatch):
    save("in.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert_refused(typed("survey in.parquet -n 1"), "the extra `parquet`")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[" * 600 + "]" * 600, "nested"),
        ('[{"a": 1}, 2]', "record 2"),
        ("[]", "no rows"),
        ('{"a": 1} / {"a": ', "not valid JSON"),
        ('{"a": {"0": 1}}', 'orient="records"'),
        ("PAR1\x15\x04", "not a readable Parquet"),
    ],
    ids=lambda value: ascii(value[:8]),
)
def test_damaged_records(content, message):
    write(content)
    assert_refused(typed("survey in.csv -n 1"), message)


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("n;size / A;49,5 / B;49,5", "A;49,5;1,0;1,0"),
        ("n\tsize / A\t49,5 / B\t49,5", "A;49,5;1,0;1,0"),
        ('n,size / A,"49,5" / B,"49,5"', 'A,"49,5","1,0","1,0"'),
        ("n;size / A;49.5 / B;49.5", "A,49.5,1.0,1.0"),
        ('n,size / A,"1,500" / B,"1,500"', 'A,"1,500",1.0,1.0'),
    ],
)
def test_one_decimal_mark_throughout(content, line):
    write(content)
    assert succeed("survey in.csv -n 2").out.splitlines()[1] == line


def test_labels_that_differ_by_the_kind_of_space_are_one():
    write("zone,n / Le Mans,1 / Le\u00a0Mans,2 / Le\u202fMans\u200b,3")
    assert not succeed("survey in.csv -n 1 --strata-column zone").err
    write("source,target / a\u00a0b,c")
    assert succeed("graph in.csv --roots 1e12").rows[1:] == [["a\u00a0b"], ["c"]]


@pytest.mark.parametrize("title", ["", "Frame / ", "Year:,2024 / ", "Source,INSEE /  / "])
@pytest.mark.parametrize("bad", ["tbd", "#DIV/0!", "#WERT!", "<5", "12 kg"])
def test_a_bad_first_cell_does_not_hide_the_header(title, bad):
    write(f"{title}name,mass / A,{bad} / B,2.5 / C,1.5")
    assert [row[0] for row in succeed("survey in.csv -n 3").rows] == ["name", "A", "B", "C"]
    assert_refused(typed("survey in.csv -n 2 --size-column mass"), f"column 'mass': '{bad}'")


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("name,x,y / A,soon,later / B,1,2 / C,2,3", "A"),
        ("name,size / A,tbd / A2,tbd / B,1 / C,2 / D,3", "A"),
        ("name,size,note / A,?!,call / B,1.5, / C,2,", "A"),
        ("size / tbd / 1 / 2", "tbd"),
        ("name,x,y / ,m,m / B,1,2 / C,2,3", "B"),
        ("Exported,today / name,mass / B,1 / C,2", "B"),
        ('"name","x" / ,m / B,1 / C,2', "B"),
        ("Source,INSEE / name,size / B,1 / C,2", "B"),
    ],
)
def test_bad_rows_are_told_from_units_and_titles(content, first):
    write(content)
    table = read_table("in.csv")
    assert table.names[0] in ("name", "size")
    assert table.row(0)[0] == first


@pytest.mark.parametrize(
    "content", ['```json / [{"a": 1}] / ```', '// exported / {"a": 1}', "``` / a / 1 / ```"]
)
def test_fences_and_comments_are_no_rows(content):
    write(content)
    assert rows_of("in.csv") == [["1"]]


def test_a_bad_record_is_named():
    write(json.dumps([{"size": 1}, {"size": "tbd"}], indent=1))
    assert_refused(typed("survey in.csv -n 1 --size-column size"), "record 2, column 'size'")


@pytest.mark.parametrize("header", ["", "source,target,weight / "])
def test_a_bad_first_weight_is_named(header):
    write(f"{header}a,b,#DIV/0! / b,c,2 / c,d,1")
    assert_refused(typed("graph in.csv"), "#DIV/0!")


@pytest.mark.parametrize(
    ("content", "options"),
    [("1,2,0.5 / 2,3,1 / 3,4,2", ""), ("1 2 / 2 3", ""), ("a,b / b,source", "--no-header")],
)
def test_a_tree_of_a_file_without_a_header_is_its_own_tree(content, options):
    write(content)
    succeed(f"graph in.csv -o tree.csv {options}")
    assert succeed("graph tree.csv").out == Path("tree.csv").read_bytes().decode()
    assert len(read_table("tree.csv")) == content.count("/") + 1


@pytest.mark.parametrize(
    "line",
    [
        "select in.csv --size 2",
        "select in.csv --size 2 --include 3",
        "survey in.csv -n 2 --size-column weight",
        "survey in.csv -n 2 --order-column weight",
        "graph in.csv",
    ],
)
def test_gaps_are_counted_and_can_be_skipped(line):
    write("source,target,weight / a,b,NA / b,c,1 / c,d, / NA,e,2")
    assert_refused(result := typed(line), "2 of 4 rows have a gap (2, 4)")
    rows = succeed(f"{line} {result.err.split()[-1]}").rows[1:]
    assert [row[:3] for row in rows] == [["b", "c", "1"], ["NA", "e", "2"]]
    assert not line.startswith("select") or [row[3] for row in rows] == ["1", "3"]


def test_leading_zeros_make_a_code():
    write("zip,u / " + " / ".join(f"{10_000 + i},{i}" for i in range(60)) + " / 00501,0.5")
    assert "comparing 1 column: u" in succeed("select in.csv --size 2").err


@pytest.mark.parametrize("output", ["", "-o out.csv"])
def test_endless_draws_are_refused(output):
    assert_refused(result := typed(f"{SAMPLE} --draws {10**12} {output}"), "would take about")
    assert not list(Path().iterdir())
    assert succeed(f"{SAMPLE} --draws {result.err.split()[-1]}").rows[-1][0] == "998"


def test_the_advice_for_pandas_json_works():
    frame = pytest.importorskip("pandas").DataFrame({"code": ["007", "008"], "size": [1, 2]})
    frame.to_json("in.json")
    assert_refused(typed("survey in.json -n 1"), 'to_json(orient="records")')
    frame.to_json("in.json", orient="records")
    assert rows_of("in.json") == [["007", "1"], ["008", "2"]]


def test_the_advice_for_a_header_that_is_an_edge_works():
    write("a,b / b,c")
    assert_refused(result := typed("graph in.csv"), "looks like an edge")
    as_edge, as_names = re.findall(r"--[\w-]+", result.err.splitlines()[-1])
    assert succeed(f"graph in.csv {as_edge}").rows[1:] == [["a", "b"], ["b", "c"]]
    assert succeed(f"graph in.csv {as_names} a,b").rows[1:] == [["b", "c"]]


@pytest.mark.parametrize(("index", "flag"), [(True, ""), (False, "--header")])
def test_the_column_numbers_of_pandas_are_no_edge(index, flag):
    pd = pytest.importorskip("pandas")
    pd.DataFrame([(0, 2), (2, 1)]).to_csv("in.csv", index=index)
    succeed(f"graph in.csv {flag} -o tree.csv")
    tree = succeed("graph tree.csv").rows[1:]
    assert [row[-2:] for row in tree] == [["0", "2"], ["2", "1"]]


@pytest.mark.slow
def test_simulations_are_the_same_in_every_format():
    succeed("sample ginibre --window box:12,12 --seed 1 -o in.csv")
    for name in ("out.csv", "out.tsv", "out.json"):
        succeed(f"fit in.csv --model ginibre --seed 1 --simulate {name}")
    assert rows_of("out.csv") == rows_of("out.tsv")
    points = shapely.get_coordinates(shapely.from_wkt(read_table("out.json").texts("geometry")))
    assert np.allclose(points, read_table("out.csv").matrix(["x", "y"]), rtol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("runner", [run, run_apart])
def test_periods_and_durations_in_parquet(tmp_path, runner):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    columns = {
        "month": pandas.PeriodIndex(["2020-01", None], freq="M"),
        "quarter": pandas.period_range("2020Q1", periods=2, freq="Q"),
        "wait": pandas.to_timedelta([1, 2], unit="D"),
    }
    pandas.DataFrame(columns).to_parquet(path := tmp_path / "periods.parquet")
    result = runner("survey", str(path), "-n", "2")
    assert [row[:2] for row in result.rows[1:]] == [["2020-01", "2020Q1"], ["", "2020Q2"]]
    assert "'wait' holds durations" in result.err
