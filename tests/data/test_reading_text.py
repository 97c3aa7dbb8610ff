"""Encodings, separators, numbers, headers and limits."""

import datetime as dt
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rmcpc import InputError
from rmcpc.data import DataWarning, read_series
from rmcpc.data.formats import cells, text

pytestmark = pytest.mark.filterwarnings("error")

INDEX = pd.date_range("2024-01-12", periods=72, freq="h")
LOAD = np.random.default_rng(0).uniform(-200, 2500, 72).round(2)
HEADER = "Time,Load,Température"
ROWS = [f"{time:%Y-%m-%d %H:%M},{value},7" for time, value in zip(INDEX, LOAD, strict=True)]


def assert_load(series, values=LOAD):
    assert list(series.index) == list(INDEX)
    np.testing.assert_allclose(series, values)


def with_values(texts, separator=";"):
    return [
        f"Time{separator}Load",
        *(f"{time}{separator}{text}" for time, text in zip(INDEX, texts, strict=True)),
    ]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(write, encoding, end):
    path = write([HEADER, *ROWS], encoding=encoding, end=end)
    assert_load(read_series(path, "load"))
    assert read_series(path, "TEMPÉ").name == "Température"


@pytest.mark.parametrize("separator", [";", "\t", "|", ", ", " ; "])
def test_separators(write, separator):
    assert_load(read_series(write([line.replace(",", separator) for line in [HEADER, *ROWS]]), "Load"))


def test_columns_aligned_with_spaces(write):
    lines = ["Date  Clock   Load  T", *(row.replace(",", "   ") for row in ROWS)]
    assert_load(read_series(write(lines), "Load"))


SURROUNDINGS = {
    "title": ["My site; all meters", "", HEADER, *ROWS],
    "metadata": ["Meter,123", "From,2024-01-12", "To,2024-01-14", "2024-02-01 09:00,exported", HEADER, *ROWS],
    "long metadata": [*(f"key {n},{n}" for n in range(120)), HEADER, *ROWS],
    "wide metadata": ["Source,City,Zone,Lat,Lon,Height", "NSRDB,Brest,1,48,-4,20", HEADER, *ROWS],
    "unnamed time": ["Meter,Barn,x", "Export date,2024-02-01", ",Load,T", *ROWS],
    "comments": ["# a, b", HEADER, *ROWS[:9], "# meter swapped", *ROWS[9:]],
    "declared separator": ["sep=,", HEADER, *ROWS],
    "units": [HEADER, ",kW,°C", *ROWS],
    "groups": [",Power,Weather", HEADER, *ROWS],
    "totals": [HEADER, *ROWS, "", "Total,123456,7", "Source: the grid operator, 2024"],
    "footer that starts with a number": [HEADER, *ROWS, "72 rows exported"],
    "subtotal": [HEADER, *ROWS[:24], "Subtotal,1,2", *ROWS[24:]],
    "repeated header": [HEADER, *ROWS[:2], HEADER, *ROWS[2:]],
    "empty rows": [HEADER, "", *ROWS[:5], ",,", "  ", *ROWS[5:], ",,"],
    "ragged rows": [HEADER, ROWS[0][:-2], ROWS[1] + ",estimated", ROWS[2] + ",,", ROWS[3] + ",9", *ROWS[4:]],
    "reversed": [HEADER, *ROWS[::-1]],
    "shuffled": [HEADER, *ROWS[30:], *ROWS[:30]],
    "name on two lines": ['Time,"Load\n(kW)",T', *ROWS],
    "row numbers": [f",{HEADER}", *(f"{n},{row}" for n, row in enumerate(ROWS))],
    "meter number first": [f"Meter,{HEADER}", *(f"1234567890,{row}" for row in ROWS)],
}


@pytest.mark.parametrize("lines", SURROUNDINGS.values(), ids=SURROUNDINGS)
def test_the_table_is_found(write, lines):
    assert_load(read_series(write(lines), "load"))


def test_skipped_lines_are_noted(write):
    notes = " ".join(read_series(write(["My title", HEADER, *ROWS, "Total,5,5"]), 1).attrs["notes"])
    assert "My title" in notes and "line 75" in notes


@pytest.mark.parametrize("above", [[], ["A title"]])
def test_no_header_keeps_the_first_row(write, above):
    assert_load(read_series(write([*above, *ROWS]), 1))


def test_choosing_a_column(write):
    path = write(
        ["t,Load [kW],Load forecast,PV_east,PV_west", "2024-01-01 00:00,1,2,3,4", "2024-01-01 01:00,1,2,3,4"]
    )
    chosen = {
        column: read_series(path, column).iloc[0] for column in ("LOAD", "forecast", "pv east", 4, "2", -1)
    }
    assert chosen == {"LOAD": 1, "forecast": 2, "pv east": 3, 4: 4, "2": 2, -1: 4}
    for column, message in [
        ("wind", "'Load forecast', 3 'PV_east'"),
        ("pv", "several.*west"),
        (None, "choose"),
        (0, "1 'Load"),
    ]:
        with pytest.raises(InputError, match=message):
            read_series(path, column)


def test_a_header_that_is_one_name_short_warns(write):
    with pytest.warns(DataWarning, match="fewer names"):
        read_series(write(["Load,Temperature", *ROWS]), 1)


def test_equal_names_take_their_group(write):
    lines = [",House,,Barn,", "t,load,pv,load,pv", *(f"{time},1,2,3,4" for time in INDEX)]
    assert read_series(write(lines), "barn pv").iloc[0] == 4


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=72, max_size=72),
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u202f")]),
    st.sampled_from(";\t,"),
)
def test_any_numbers_survive_any_convention(tmp_path_factory, cents, marks, separator):
    spelling = str.maketrans(dict(zip(".,", marks, strict=True)))
    texts = [f'"{cent / 100:,.2f}"'.translate(spelling) for cent in cents]
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text("\n".join(with_values(texts, separator)), encoding="utf-8")
    assert_load(read_series(path), np.array(cents) / 100)


@pytest.mark.parametrize(
    ("texts", "separator", "as_point", "as_comma"),
    [
        (["1.234", "2.500"], ";", [1.234, 2.5], [1234, 2500]),
        (["1,234", "950"], "\t", [1234, 950], [1.234, 950]),
        (['"1,234"', '"2,500"'], ",", [1234, 2500], [1.234, 2.5]),
        (["1.020", "980"], ",", [1.02, 980], [1020, 980]),
    ],
)
def test_an_ambiguous_mark_needs_the_option(write, texts, separator, as_point, as_comma):
    path = write(with_values(texts * 36, separator))
    with pytest.raises(InputError, match="line 2 has .*ambiguous.*decimal="):
        read_series(path)
    assert_load(read_series(path, decimal="."), as_point * 36)
    assert_load(read_series(path, decimal=","), as_comma * 36)


def test_another_column_settles_the_mark(write):
    assert_load(read_series(write(["t;a;b", *(f"{time};1.234;0,5" for time in INDEX)]), "a"), [1234] * 72)


@pytest.mark.parametrize(
    "mark", ["", "-", "n/a", "N/A", "NA", "NaN", "null", "n/e", "#N/A", "#DIV/0!", "?", "--"]
)
def test_marks_for_missing_values(write, mark):
    assert_load(read_series(write(with_values([mark, *LOAD[1:]]))), [np.nan, *LOAD[1:]])


def test_a_sentinel_is_missing_only_far_from_the_data(write):
    with pytest.warns(DataWarning, match="-9999"):
        assert_load(read_series(write(with_values([-9999, *LOAD[1:]]))), [np.nan, *LOAD[1:]])
    assert_load(read_series(write(with_values([-999, -800, *LOAD[2:]]))), [-999, -800, *LOAD[2:]])


@pytest.mark.parametrize("text", ["offline", "inf", "1e999", "12,5", "1.2.3", "1_000"])
def test_other_text_is_named_and_may_be_skipped(write, text):
    path = write(with_values([text, *LOAD[1:]]))
    with pytest.raises(InputError, match=f"line 2 has '{text}'.*missing="):
        read_series(path)
    assert_load(read_series(path, missing=text), [np.nan, *LOAD[1:]])


BROKEN = {
    "empty": ([], "empty"),
    "header only": ([HEADER], "no rows with a date"),
    "no dates": (["a,b", "1,2", "3,4"], "no rows with a date"),
    "unquoted decimal commas": (["Time,Load", *(f"{time},1,5" for time in INDEX)], "line 2 has more cells"),
    "unquoted thousands": ([HEADER, *ROWS[:5], f"{INDEX[5]},1,234.5,7", *ROWS[6:]], "line 7 has more cells"),
    "spaces and decimal commas": ([f"{time.isoformat()} 1,5" for time in INDEX], "separator="),
    "stray quote": ([HEADER, *ROWS[:5], '"' + ROWS[5], *ROWS[6:]], "line 7 .*quot"),
    "row with no date": ([HEADER, *ROWS[:5], ",5,5", *ROWS[6:]], "line 7 has values but no date"),
    "first row damaged": ([HEADER, "2024-01-1x 00:00,5,5", *ROWS[1:]], "line 2"),
    "second row damaged": ([HEADER, ROWS[0], "oops,5,5", *ROWS[2:]], "line 3"),
    "impossible date": ([HEADER, *ROWS, "2024-02-30 00:00,5,5"], "line 74.*no day 30"),
    "impossible time": ([HEADER, *ROWS, "2024-02-20 10:75,5,5"], "line 74"),
    "cut off in a stamp": ([HEADER, *ROWS, "2024-01-"], "line 74"),
}


@pytest.mark.parametrize(("lines", "message"), BROKEN.values(), ids=BROKEN)
def test_a_broken_file_is_named_with_its_line(write, lines, message):
    with pytest.raises(InputError, match=f"meter.csv: .*{message}"):
        read_series(write(lines), 1)


def test_what_is_not_a_table(tmp_path):
    for name, content in {
        "a.png": b"\x89PNG\0\0\0\x01" * 9,
        "b.xlsx": b"PK\x03\x04cut",
        "c.xls": b"\xd0\xcf\x11\xe0",
    }.items():
        (tmp_path / name).write_bytes(content)
    for name in ("a.png", "b.xlsx", "c.xls", "absent.csv", "."):
        with pytest.raises(InputError, match="xlsx|cannot be read"):
            read_series(tmp_path / name)


@given(
    st.lists(
        st.tuples(st.integers(0, 400), st.sampled_from([*'",;\n:-./ 09aT', ""])), min_size=1, max_size=25
    )
)
def test_damage_gives_a_series_or_an_input_error(tmp_path_factory, edits):
    text = list("\n".join([HEADER, *ROWS[:16]]))
    for place, char in edits:
        text[place] = char
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text("".join(text), encoding="utf-8")
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            index = read_series(path, 1).index
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert index.is_unique and index.is_monotonic_increasing


@pytest.mark.parametrize("negative", ["({})", "{}-"])
def test_negatives_as_ledgers_write_them(write, negative):
    texts = [negative.format(-value) if value < 0 else value for value in LOAD]
    assert_load(read_series(write(with_values(texts))))


def test_a_space_between_thousands_shows_that_the_comma_is_decimal(write):
    texts = [f"{value + 2000:,.3f}".replace(",", " ").replace(".", ",") for value in LOAD]
    assert_load(read_series(write(with_values(texts))), LOAD + 2000)


def test_cells_padded_with_nul(write):
    assert_load(read_series(write(with_values([f"{value}\0\0" for value in LOAD]))))


def test_size_limits(write, tmp_path, monkeypatch):
    assert cells.MOST_ROWS > 10 * 366 * 1440
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(cells.MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1,000,000,000"):
        read_series(tmp_path / "huge.csv")
    monkeypatch.setattr(text, "MOST_ROWS", 50)
    with pytest.raises(InputError, match="73 rows are past the limit"):
        read_series(write([HEADER, *ROWS]), 1)


def test_a_misspelt_or_wrong_option(write):
    for options, message in [
        ({"day_first": True}, "'dayfirst'"),
        ({"timezone": "Mars"}, "unknown"),
        ({"decimal": ";"}, "one of"),
    ]:
        with pytest.raises(InputError, match=message):
            read_series(write([HEADER, *ROWS]), 1, **options)


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Data")
    for row in [["A title"], [], ["Date", "Clock", "Load"]]:
        sheet.append(row)
    for time in INDEX:
        sheet.append([dt.datetime.combine(time.date(), dt.time()), time.time(), 1.234])
    sheet.append(["Total", None, "=SUM(C4:C75)"])
    book.save(path := tmp_path / "book.xlsx")
    assert_load(read_series(path), [1.234] * 72)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="'Data Copy'.*sheet="):
        read_series(path)
    assert_load(read_series(path, sheet="data"), [1.234] * 72)
