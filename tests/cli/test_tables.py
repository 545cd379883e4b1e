"""The commands that read a user's table."""

import json
from pathlib import Path

import numpy as np
import pytest

import dppcore as dpp
from commands import assert_refused, run
from dppcore import stats
from dppcore_finite import rerank, select

SQUARE = dpp.Box((0, 0), (9, 9))
FRAME = """Code;Nom;Taille;Zone
007;Évry;100;n
008;=cmd();2,5;n
009;"a;b";1,5;s
010;Zéro;0;s
011;Fin;4;s
"""


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def patterns():
    return dpp.sample_many(
        dpp.make_kernel("beta-ginibre", beta=0.6, intensity=1), SQUARE, draws=2, rng=0
    )


def fitted(*arguments):
    result = run("fit", "points.csv", "--model", "beta-ginibre", "--json", *arguments)
    assert result.status == 0, result.err
    return json.loads(result.out)


def write_points(header, rows):
    Path("points.csv").write_text("\n".join([header, *rows]), encoding="utf-8")


def test_groups_are_fitted_as_the_library_fits_them(patterns):
    write_points(
        "Y,net,X",
        [f"{y},{name},{x}" for name, points in zip("ab", patterns, strict=True) for x, y in points]
        + ["1,c,1"],
    )
    groups = fitted("--by", "NET", "--window", "box:9,9")["groups"]
    assert [group["parameters"] for group in groups[:2]] == [
        stats.fit(p, SQUARE, "beta-ginibre").parameters for p in patterns
    ]
    assert groups[2]["notes"] == ["too few points to fit"]


def test_degrees_are_projected_to_kilometres(patterns):
    write_points("x,y", [f"{x},{y}" for x, y in patterns[0]])
    flat = fitted()
    write_points(
        "site;geo", [f"s;{45 + (y - 4.5) / 111.132}, {(x - 4.5) / 78.847}" for x, y in patterns[0]]
    )
    round_earth = fitted("--simulate", "more.csv", "--draws", 3, "--seed", 1)
    simulated = np.loadtxt("more.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert set(simulated[:, 0]) == {0, 1, 2}
    # The enlarged hull of about 80 points reaches up to a tenth beyond them.
    assert abs((simulated[:, 1:] - [0, 45]) * [78.847, 111.132]).max() < 1.1 * 4.5
    assert_refused(run("fit", "more.csv", "--model", "gaussian"), "--by draw")
    assert "convex hull" in flat["window"]
    assert "projected to km" in round_earth["coordinates"]
    assert round_earth["groups"][0]["parameters"] == pytest.approx(
        flat["groups"][0]["parameters"], rel=5e-3
    )


def test_repeats_and_rows_outside_the_window_are_reported(patterns):
    write_points("x,y", [f"{x},{y}" for x, y in [*patterns[0], patterns[0][0], (20, 20)]])
    result = run("fit", "points.csv", "--model", "gaussian", "--window", "box:9,9")
    assert "1 positions repeat" in result.out
    assert "--merge-duplicates" in result.out
    assert f"1 of {len(patterns[0]) + 2} rows lie outside" in result.err
    assert fitted("--window", "box:9,9", "--merge-duplicates")["groups"][0]["points"] == len(
        patterns[0]
    )


@pytest.mark.slow
def test_intervals_a_test_and_a_picture_whose_labels_stay_text(patterns):
    write_points("g,x,y", [f"$\\oops{{$,{x},{y}" for x, y in patterns[0]])
    (group,) = fitted(
        "--by", "g", "--bootstrap", 19, "--envelope", 19, "--seed", 1, "--plot", "fit.png"
    )["groups"]
    assert (
        group["intervals"]["beta"][0] < group["parameters"]["beta"] <= group["intervals"]["beta"][1]
    )
    assert 0 < group["p_value"] <= 1
    assert Path("fit.png").stat().st_size > 10_000


def test_a_survey_passes_cells_through_and_reports_certain_units():
    Path("frame.csv").write_bytes(FRAME.encode("cp1252"))
    result = run("survey", "frame.csv", "--size-column", "taille", "-n", 4, "--seed", 1)
    assert result.out.splitlines() == [
        "Code;Nom;Taille;Zone;inclusion_probability;weight",
        "007;Évry;100;n;1,0;1,0",
        "008;'=cmd();2,5;n;1,0;1,0",
        '009;"a;b";1,5;s;1,0;1,0',
        "011;Fin;4;s;1,0;1,0",
    ]
    result = run("survey", "frame.csv", "--size-column", "taille", "-n", 2, "--seed", 1)
    assert "certainty, and the others rescaled: 007 (line 2)" in result.err
    assert "1 units have size 0" in result.err
    drawn = result.out.splitlines()[2].replace(",", ".").split(";")
    assert float(drawn[-1]) == pytest.approx(8 / float(drawn[-4]))
    lines = run("survey", "frame.csv", "--strata-column", "zone", "-n", 2).out.splitlines()
    assert sorted(line.split(";")[-3] for line in lines[1:]) == ["n", "s"]


def test_select_writes_diverse_rows_of_text_and_of_arrays():
    write_points("id,name,u", [f"{i:03},n{i},{i // 20 + i / 1e4}" for i in range(60)])
    result = run("select", "points.csv", "--size", 3, "--bandwidth", 0.5, "--seed", 1)
    assert [int(float(row[2])) for row in result.rows[1:]] == [0, 1, 2]
    assert all(row[0] == f"{int(row[3]):03}" for row in result.rows[1:])
    assert "comparing 1 column: u" in result.err
    np.save("embedding.npy", data := np.random.default_rng(0).normal(size=(50, 4)))
    run("select", "embedding.npy", "--size", 5, "-o", "chosen.csv")
    chosen = np.loadtxt("chosen.csv", delimiter=",", skiprows=1)
    assert np.array_equal(chosen[:, :4], data[chosen[:, 4].astype(int)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("survey frame.csv -n 2 --size-column poids", "its columns are 'Code'"),
        ("survey frame.csv -n 9", "at most 5"),
        ("survey frame.csv -n 2 -o frame.csv", "overwritten"),
        ("survey negative.csv -n 2 --size-column taille", "line 6"),
        ("select frame.csv --size 2 --columns Nom", "line 2"),
        ("fit frame.csv --model gaussian", "--columns"),
        ("fit absent.csv --model gaussian", "cannot read"),
    ],
)
def test_bad_input(arguments, message):
    Path("frame.csv").write_text(FRAME, encoding="utf-8")
    Path("negative.csv").write_text(FRAME.replace(";4;", ";-4;"), encoding="utf-8")
    assert_refused(run(*arguments.split()), message)


def test_select_on_embeddings_gives_what_python_gives():
    data = np.random.default_rng(0).normal(size=(50, 6)).astype(np.float32)
    np.save("rows.npy", data)

    def rows(*options):
        header, *lines = run("select", "rows.npy", "--size", 5, "--indices", *options).rows
        assert header == ["row"]
        return [int(row) for (row,) in lines]

    assert rows("--representative") == select(data, 5, representative=True).tolist()
    expected = select(data, 5, greedy=True, metric="cosine", sort=False)
    assert rows("--greedy", "--metric", "cosine", "--no-sort") == expected.tolist()
    expected = rerank(data[:, 1:], data[:, 0], 5, diversity=0.7)
    assert rows("--quality-column", 1, "--diversity", 0.7) == expected.tolist()
    assert_refused(run("select", "rows.npy", "--size", 5, "--diversity", 1), "--quality-column")


def test_select_takes_quotas_and_exclusions_by_the_files_rows():
    rng, groups = np.random.default_rng(0), list("1213") * 5
    data, scores = rng.normal(size=(20, 3)), rng.random(20)
    scores[4] = -np.inf
    lines = [",".join(map(str, [*x, y, z])) for x, y, z in zip(data, scores, groups, strict=True)]
    Path("rows.csv").write_text("\n".join(["a,b,c,score,kind", "1,2,3,4,", *lines]))
    command = ["select", "rows.csv", "--size", 7, "--indices", "--skip-missing"]
    limits = ["--include", 9, "--exclude", 0, "--exclude", 3, "--group-column", "kind"]
    limits += ["--quota", 2, "--quota", "3=4:"]
    options = {"include": [8], "exclude": [2], "groups": groups}
    options["quotas"] = {"1": 2, "2": 2, "3": (4, None)}
    found = run(*command, *limits, "--quality-column", "score", "--diversity", 0.5)
    assert [int(x) - 1 for (x,) in found.rows[1:]] == rerank(data, scores, 7, **options).tolist()
    found = run(*command, *limits, "--columns", "a,b,c", "--greedy")
    expected = select(data, 7, greedy=True, **options)
    assert [int(x) - 1 for (x,) in found.rows[1:]] == expected.tolist()
    assert_refused(run(*command, *limits), "add --greedy")
    assert_refused(run(*command, *limits, "--greedy", "--quota", "x"), "--quota must be like")
    assert_refused(run(*command, "--greedy", "--quota", 2), "--group-column")


def test_numbered_vertices_are_the_items_of_a_draw():
    draw = "sample", "forest-roots", "--edges", "edges.csv", "--q", 1e-9, "--seed", 0
    Path("edges.csv").write_text("source,target\n03,1\n1,0\n")
    result = run(*draw)
    assert "1 numbers from 0 on are in no edge" in result.err
    assert len(result.rows[1:]) == 2
    assert ["2"] in result.rows
    Path("edges.csv").write_text("source,target\n03,1\n1,3\n")
    assert_refused(run(*draw), "would be one item")
    assert len(run("graph", "edges.csv", "--roots", 1e9, "--seed", 0).rows[1:]) == 3
