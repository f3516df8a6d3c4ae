import csv
import io
import json
import zipfile

import fastexcel
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thiele.cli.output import parquet, tables, workbooks
from thiele.cli.output.destinations import destination_of
from thiele.cli.output.plain import CsvEncoder, JsonEncoder
from thiele.cli.output.writers import open_writer
from thiele.contracts import InputError, ModelError

FORMULAS = ["=1+1", "+cmd|' /C calc'!A0", "-2+3", "@SUM(A1)", "\t=1", " =1", "-1\n=2"]
LABELS = ["007", "-5", "+44", "-1.5e-3", "-5%", "-", "active->dead", "a,b", 'say "so"', "[red]", "Zürich", "a\rb"]
either_kind_of_block = pytest.mark.parametrize("block", [dict, pl.DataFrame])


def written(path, *blocks, record=None):
    with open_writer(destination_of(path), record and (lambda: record)) as writer:
        for block in blocks:
            writer.write(block)
    return path


def encoded(kind, block):
    stream = io.BytesIO()
    encoder = kind(stream)
    encoder.add(block)
    encoder.finish({})
    return stream.getvalue().decode()


def csv_rows(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def table(tmp_path, columns):
    return written(tmp_path / "table.txt", columns).read_text(encoding="utf-8").splitlines()


def sheet(path, name):
    return fastexcel.read_excel(path).load_sheet(name, dtypes="string").to_polars()


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.tuples(st.text(min_size=1), st.floats(allow_nan=False, allow_infinity=False)), min_size=1))
def test_csv_and_json_read_back_exactly(rows):
    columns = {"id": [text for text, _ in rows], "reserve": [figure for _, figure in rows]}
    plain, framed = (csv_rows(encoded(CsvEncoder, block))[1:] for block in (columns, pl.DataFrame(columns)))
    for found in (plain, framed):
        assert [float(figure) for _, figure in found] == columns["reserve"]
        assert all(cell in (text, f"'{text}") for (cell, _), text in zip(found, columns["id"], strict=True))
    for block in (columns, pl.DataFrame(columns)):
        assert [tuple(row.values()) for row in json.loads(encoded(JsonEncoder, block))["rows"]] == rows


@either_kind_of_block
def test_csv_disarms_formulas_and_nothing_else(tmp_path, block):
    path = written(tmp_path / "out.csv", block({"=id": FORMULAS + LABELS, "x": [-1.5] * len(FORMULAS + LABELS)}))
    header, *rows = csv_rows(path.read_bytes().decode())
    assert header == ["'=id", "x"]
    assert rows == [[text, "-1.5"] for text in [f"'{formula}" for formula in FORMULAS] + LABELS]


def test_csv_disarms_categories(tmp_path):
    frame = pl.DataFrame({"payment": pl.Series(["=1+1", "death"], dtype=pl.Enum(["=1+1", "death"]))})
    assert written(tmp_path / "out.csv", frame).read_text() == "payment\n'=1+1\ndeath\n"


def test_numpy_figures_gaps_and_negative_zero(tmp_path):
    columns = {"n": list(np.arange(2)), "x": np.array([-0.0, 0.1]), "gap": ["", 2.5]}
    assert written(tmp_path / "out.csv", columns).read_text() == "n,x,gap\n0,0.0,\n1,0.1,2.5\n"
    assert pl.read_parquet(written(tmp_path / "out.parquet", columns))["gap"].to_list() == [None, 2.5]


@either_kind_of_block
@pytest.mark.parametrize("figure", [np.nan, np.inf])
def test_a_figure_that_is_not_finite_is_never_written(tmp_path, block, figure):
    with pytest.raises(ModelError, match="`reserve` is not a finite number"):
        written(tmp_path / "out.csv", block({"reserve": [1.0, figure]}))
    assert not list(tmp_path.iterdir())


@either_kind_of_block
@pytest.mark.parametrize("extension", ["csv", "json", "xlsx", "parquet", "txt"])
def test_blocks_follow_one_header(tmp_path, block, extension):
    blocks = [{"id": [], "x": []}, {"id": ["a", "b"], "x": [0.5, 1.5]}, {"id": [], "x": []}, {"id": ["c"], "x": [2.5]}]
    path = written(tmp_path / f"out.{extension}", *map(block, blocks), record={"version": "1"})
    read = {
        "csv": lambda: pl.read_csv(path).rows(),
        "json": lambda: pl.DataFrame(json.loads(path.read_text())["rows"]).rows(),
        "xlsx": lambda: pl.read_excel(path).rows(),
        "parquet": lambda: pl.read_parquet(path).rows(),
        "txt": lambda: [(line[0], float(line[1:])) for line in path.read_text().splitlines()[2:]],
    }
    assert read[extension]() == [("a", 0.5), ("b", 1.5), ("c", 2.5)]


def test_a_workbook_holds_text_as_text(tmp_path):
    texts = ["=1+1", "{=1}", "007", "mailto:a", "<r><t>bold</t></r>", "<r>&</r>"]
    path = written(tmp_path / "out.xlsx", {"id": texts}, record={"options": {"spec": "=a.yaml"}})
    assert sheet(path, "results")["id"].to_list() == texts
    assert sheet(path, "run").rows() == [("options", "spec", "=a.yaml")]
    with zipfile.ZipFile(path) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist() if "worksheets/" in name)


def test_a_workbook_goes_on_to_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "ROWS_A_SHEET", 3)
    path = written(tmp_path / "out.xlsx", pl.DataFrame({"id": list("abcde")}))
    names = fastexcel.read_excel(path).sheet_names
    assert names == ["results", "results 2", "results 3"]
    assert [text for name in names for text in sheet(path, name)["id"]] == list("abcde")


def test_text_too_long_for_a_workbook_is_not_cut(tmp_path):
    with pytest.raises(InputError, match="longer than a cell"):
        written(tmp_path / "out.xlsx", {"id": ["x" * 40_000]})


def test_parquet_keeps_its_order_and_record_when_it_spills(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "MOST_BYTES_IN_MEMORY", 1000)
    frame = pl.DataFrame({"x": np.arange(1050.0)})
    path = written(tmp_path / "out.parquet", *frame.iter_slices(100), record={"version": "1"})
    assert pl.read_parquet(path).equals(frame)
    assert json.loads(pl.read_parquet_metadata(path)["thiele"]) == {"version": "1"}


def test_a_table_is_aligned_with_sensible_digits(tmp_path):
    columns = {
        "time": [0.0, 2.5],
        "state": ["healthy", "健康"],
        "reserve": [-1234.56789, 148765.4321],
        "share": [0.25, 0.75],
        "error": [2.34e-9, 0.0],
    }
    assert table(tmp_path, columns) == [
        "time  state       reserve  share    error",
        "----  -------  ----------  -----  -------",
        " 0.0  healthy   -1,234.57  25.0%  2.3e-09",
        " 2.5  健康     148,765.43  75.0%        0",
    ]


@pytest.mark.parametrize(
    ("figures", "shown"),
    [
        ([0.123456789, 0.9999999], ["0.1234568", "0.9999999"]),
        ([0.53218, 12345.678], ["0.5322", "12,345.6780"]),
        ([1.0, 3e-11], ["1.00000000", "3.0e-11"]),
        ([1000.0, -1e-13], ["1,000.000", "0.000"]),
        ([1234567890123.4], ["1,234,567,890,123"]),
        ([1.23456e-7, 0.0], ["1.23456e-07", "0"]),
        ([1.23456e20, 1e-17], ["1.23456e+20", "0"]),
        ([0.01, 0.025], ["0.010", "0.025"]),
        ([2025, 7], ["2025", "7"]),
    ],
)
def test_digits(tmp_path, figures, shown):
    assert [line.strip() for line in table(tmp_path, {"x": figures})[2:]] == shown


def test_large_variances_and_small_shares(tmp_path):
    lines = table(tmp_path, {"variance": [5430180376803.0, 2.5e7, 0.0], "share": [1.0, 4.6e-6, 0.0]})
    assert [line.split() for line in lines[2:]] == [["5.43018e+12", "100.0%"], ["2.50000e+07", "<0.1%"], ["0", "0.0%"]]


def test_a_wide_table_gives_up_digits_to_fit(tmp_path):
    lines = table(tmp_path, {f"x{position}": [0.123456789] for position in range(9)})
    assert max(map(len, lines)) <= 80
    assert lines[2].split() == ["0.12346"] * 9
    lines = table(tmp_path, {f"x{position}": [2345678.91] for position in range(7)})
    assert lines[2].split() == ["2,345,679"] * 7


@pytest.mark.parametrize("extension", ["csv", "json", "xlsx", "parquet", "txt"])
def test_a_file_name_that_is_not_unicode_can_be_written(tmp_path, extension):
    name = b"\xff.yaml".decode(errors="surrogateescape")
    assert written(tmp_path / f"out.{extension}", {"spec": [name]}, record={"files": {name: "0"}}).stat().st_size


def test_a_table_spells_out_control_codes_and_leaves_markup(tmp_path):
    lines = table(tmp_path, {"state": ["\x1b[2J", "a\nb", "\u202eevil", "[red]:smile:"]})
    assert lines[2:] == ["\\u001b[2J", "a\\u000ab", "\\u202eevil", "[red]:smile:"]


def test_a_long_table_keeps_every_row(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "ROWS_FOR_LAYOUT", 4)
    frame = pl.DataFrame({"x": [0.0] * 6 + [1.25, 2.5e6, 3.5e-3]})
    lines = written(tmp_path / "out.txt", *frame.iter_slices(2)).read_text().splitlines()
    assert [float(line.replace(",", "")) for line in lines[2:]] == frame["x"].to_list()
