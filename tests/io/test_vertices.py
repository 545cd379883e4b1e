"""Tables of vertices as windows, held against the areas that they were made from."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from commands import run
from dppcore.errors import InputError
from dppcore.io.window_text import WindowOption

# As one outline they have the area 40.
WEST, EAST = [(4, 0), (0, 0), (0, 4), (4, 4)], [(6, 4), (10, 4), (10, 0), (6, 0)]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines(ring, layout="{},{}"):
    return "".join(layout.format(*vertex, i=i) + "\n" for i, vertex in enumerate(ring))


def area(text=None, name="a.csv"):
    if text is not None:
        Path(name).write_text(text, newline="")
    notes = []
    return WindowOption(f"polygon:{name}").window(2, notes.append).volume, " ".join(notes)


@pytest.mark.parametrize("gap", ["", ",", "NA,NA", "nan,nan", '"",""', "# next", ",\n\nNA,NA"])
@pytest.mark.parametrize("header", ["x,y\n", ""])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r\r\n"])
def test_a_row_without_a_vertex_parts_two_rings(gap, header, ending):
    text = f"{header}{lines(WEST)}{gap}\n{lines(EAST)}{gap}\n"
    volume, notes = area(text.replace("\n", ending))
    assert volume == 32
    assert "a new outline starts" in notes


@pytest.mark.parametrize("name", ["a.npy", "a.xlsx", "a.parquet", "a.json", "a.jsonl", "a.txt"])
def test_an_empty_row_parts_rings_in_every_format(name):
    rows = [*WEST, (None, None), *EAST]
    records = [{"x": x, "y": y} for x, y in rows]
    if name == "a.npy":
        np.save(name, np.array(rows, dtype=float))
    elif name == "a.txt":
        np.savetxt(name, np.array(rows, dtype=float))
    elif name == "a.parquet":
        pq.write_table(pa.Table.from_pylist(records), name)
    elif name == "a.xlsx":
        book = openpyxl.Workbook()
        for row in [("x", "y"), *rows]:
            book.active.append(row)
        book.save(name)
    else:
        documents = [records] if name == "a.json" else records
        Path(name).write_text("\n".join(map(json.dumps, documents)))
    assert area(name=name)[0] == 32


@pytest.mark.parametrize("name", ["ring", "id", "Plot ID", "L2", "Fläche"])
def test_a_column_of_labels_parts_rings(name):
    assert area(f"{name},x,y\n" + lines(WEST, "1,{},{}") + lines(EAST, "2,{},{}"))[0] == 32


def test_rings_and_vertices_may_be_numbered_within_plots():
    hole = [(1, 1), (2, 1), (2, 2), (1, 2)]
    rings = {"A,0": WEST, "B,0": EAST, "B,1": np.add(hole, [6, 0])}
    body = "".join(lines(ring, key + ",{i},{},{}") for key, ring in rings.items())
    assert area("plot,ring,id,x,y\n" + body)[0] == 31


def test_a_ring_ends_where_it_closes():
    assert area("x,y\n" + lines([*WEST, WEST[0], *EAST, EAST[0]])) == (32, "")


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n" + lines(WEST + EAST, "{},{}\n"),
        "x,y\n" + lines(WEST[:1]) + "\n" + lines(WEST[1:] + EAST),
        "x,y,remark\n" + lines(WEST, '{},{},"post\n{i}"') + lines(EAST, "{},{},{i}"),
        "id,x,y,z\n" + lines(WEST + EAST, "{i},{},{},7"),
    ],
    ids=["double-spaced", "stray", "long cells", "numbered"],
)
def test_one_ring_stays_one(text):
    assert area(text) == (40, "")


@pytest.mark.parametrize("closed", [False, True])
def test_a_surveyed_outline_runs_on_over_a_gap_or_a_new_date(closed):
    angles = np.arange(40) * np.pi / 20
    ring = np.column_stack([np.cos(angles), np.sin(angles)]).tolist()
    first, second = (WEST, EAST + WEST[:1]) if closed else (ring[:15], ring[15:])
    for text in (
        "x,y\n" + lines(first) + "\n" + lines(second),
        "x,y,day\n" + lines(first, "{},{},Mon") + lines(second, "{},{},Tue"),
    ):
        volume, notes = area(text)
        assert volume == pytest.approx(40 if closed else 20 * np.sin(np.pi / 20))
        assert "runs on" in notes


def test_rings_that_cannot_be_told_apart_are_refused():
    mingled = "".join(f"A,{a},{b}\nB,{c},{d}\n" for (a, b), (c, d) in zip(WEST, EAST, strict=True))
    for text, message in {
        "plot,x,y\n" + mingled: "stand together",
        "x,y\n" + lines(WEST) + "5,NA\n" + lines(EAST): "line 6.*missing",
        "x,y\n" + lines(WEST) + "\n5,5\n\n" + lines(EAST): "outline from line 7",
        "n,a,b\n" + lines(WEST, "1,{},{}"): "name them x and y",
    }.items():
        with pytest.raises(InputError, match=message):
            area(text)


def test_the_commands_leave_out_the_land_between_two_plots():
    Path("a.csv").write_text(
        "plot,x,y\n" + lines(WEST, "W,{},{}") + "NA,NA,NA\n" + lines(EAST, "E,{},{}")
    )
    drawn = run("sample", "ginibre", "--intensity", 2, "--window", "polygon:a.csv", "--seed", 0)
    points = np.array(drawn.rows[1:], dtype=float)
    assert abs(points[:, 0] - 5).min() >= 1
    Path("p.csv").write_text(
        "plot,x,y\n" + "".join(f"{'WE'[x > 5]},{x},{y}\n" for x, y in points.tolist())
    )
    options = "--model gaussian --window polygon:a.csv --by plot --json"
    groups = json.loads(run("fit", "p.csv", *options.split()).out)["groups"]
    assert [group["volume"] for group in groups] == [16, 16]
