import csv
import zipfile

import openpyxl
import pytest

import dppcore as dpp
from dppcore.io import read_table


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("rows", "cell"), [([[1, 2], ["=A2+1", "=B2+1"]], "A3"), ([[1, 2, "=A2"], [3, 4, "=A3"]], "C2")]
)
def test_a_formula_without_a_value_is_named(rows, cell, tmp_path):
    with pytest.raises(dpp.InputError, match=f"cell {cell} .* formula"):
        read_table(workbook(tmp_path / "a.xlsx", [["x", "y"], *rows]))


def test_formulas_with_values_are_read(tmp_path):
    source = workbook(tmp_path / "a.xlsx", [["x", "y", "note"], [1, "=A2+1", "=T(1)"]])
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            text = text.replace(b"A2+1</f><v>", b"A2+1</f><v>2").replace(b'"C2"', b'"C2" t="str"')
            new.writestr(name, text)
    assert read_table(tmp_path / "b.xlsx").row(0) == ["1", "2", ""]


@pytest.mark.parametrize("decimal", [",", None])
def test_a_decimal_mark_applies_to_text_and_not_to_stored_numbers(decimal, tmp_path):
    path = workbook(tmp_path / "a.xlsx", [["x"], [1.234], ["2,5"], [0.5], [1e-7]])
    assert read_table(path, decimal=decimal).numbers("x").tolist() == [1.234, 2.5, 0.5, 1e-7]


@pytest.mark.parametrize("later", ["1.5,2.5,c\n", '1.5,2.5,"c"\n'])
def test_an_unclosed_quote_in_a_large_file_is_named(later, tmp_path):
    (tmp_path / "a.csv").write_text('x,y,name\n1,2,"oops\n' + later * 300_000)
    with pytest.raises(dpp.InputError, match="line 2 has a stray or unclosed quote"):
        read_table(tmp_path / "a.csv")


def test_a_very_long_cell_is_read(tmp_path):
    limit, essay = csv.field_size_limit(), "word, word\n" * 20_000
    (tmp_path / "a.csv").write_text(f'x,y,note\n1,2,"{essay}"\n3,4,short\n')
    table = read_table(tmp_path / "a.csv")
    assert (table.texts("note"), list(table.lines)) == ([essay, "short"], [2, 20_003])
    assert csv.field_size_limit() == limit


@pytest.mark.slow
def test_a_small_file_that_pads_to_a_huge_table_is_refused(tmp_path):
    header = ",".join(f"c{i}" for i in range(200_000))
    (tmp_path / "a.csv").write_text(header + "\n" + "1,2\n" * 200_000)
    with pytest.raises(dpp.TooLargeError):
        read_table(tmp_path / "a.csv")
