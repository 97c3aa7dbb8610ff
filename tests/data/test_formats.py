"""Archives, JSON, Parquet, NEM12, and stamps across the top."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rmcpc import InputError
from rmcpc.data import DataWarning, read_series
from rmcpc.data.formats import archives

pytestmark = pytest.mark.filterwarnings("error")

INDEX = pd.date_range("2024-01-13", periods=48, freq="h", name="time")
LOAD = np.random.default_rng(0).uniform(1, 9, 48).round(3)
FRAME = pd.DataFrame({"load": LOAD, "other": 1.0}, INDEX)
CSV = FRAME.to_csv().encode()
STAMPS = list(INDEX.strftime("%Y-%m-%dT%H:%M"))
RECORDS = [{"at": stamp, "load": value} for stamp, value in zip(STAMPS, LOAD, strict=True)]


@pytest.fixture
def read(tmp_path):
    """The file's name never tells its format."""

    def read(content, column="load", **options):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(tmp_path / "data", column, **options)

    return read


def assert_load(series):
    assert series.tz_localize(None).to_dict() == pytest.approx(dict(zip(INDEX, LOAD, strict=True)))


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        (entry := tarfile.TarInfo("../a.csv")).size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "tar": tarred,
    "zip": lambda content: zipped(
        {"x/a.csv": content, "README.txt": "", "__MACOSX/._a.csv": "", "a.pdf": ""}
    ),
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_archives(read, tmp_path, monkeypatch, pack):
    assert_load(read(pack(CSV)))
    assert [path.name for path in tmp_path.iterdir()] == ["data"]
    with pytest.raises(InputError, match="damaged"):
        read(pack(CSV)[:-40])
    monkeypatch.setattr(archives, "MOST_BYTES", len(CSV) - 1)
    with pytest.raises(InputError, match="unpacked bytes are past the limit"):
        read(pack(CSV))


def test_a_workbook_among_the_files_of_an_archive(read):
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        (2 * FRAME).to_excel(writer, sheet_name="Old")
        FRAME.to_excel(writer, sheet_name="New")
    content = zipped({"a.csv": b"", "b.xlsx": book.getvalue()})
    with pytest.raises(InputError, match="'a.csv', 'b.xlsx'"):
        read(content)
    with pytest.raises(InputError, match="sheet='b.xlsx/Old'"):
        read(content, sheet="b.xlsx")
    assert_load(read(content, sheet="b.xlsx/New"))
    assert_load(read(zipped({"b.xlsx": book.getvalue()}), sheet="New"))


JSONS = {
    "records": json.dumps(RECORDS),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "deep": json.dumps({"links": [1], "data": {"results": RECORDS}, "count": 48}),
    "nested records": json.dumps(
        [{"at": each["at"], "power": {"load": each["load"], "arrays": [{"v": 1}]}} for each in RECORDS]
    ),
    "numbers as text": json.dumps([[{"at": each["at"], "load": str(each["load"])} for each in RECORDS]]),
    "a list a day": json.dumps([{"day": n, "points": RECORDS[24 * n : 24 * n + 24]} for n in (0, 1)]),
    "columns": json.dumps({"latitude": 5, "hourly": {"time": STAMPS, "load": list(LOAD)}}),
    "pairs": json.dumps({"columns": ["time", "load"], "values": [list(each.values()) for each in RECORDS]}),
    "numbered rows": FRAME.reset_index().to_json(date_format="iso"),
    **{
        f"pandas, {form}": FRAME.to_json(orient=form, date_format="iso")
        for form in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("text", JSONS.values(), ids=JSONS)
def test_json(read, text):
    assert_load(read(text))


@pytest.mark.parametrize("about", [{"unit": "Wh", "size": "5 kW"}, {"units": {"other": "kW", "load": "Wh"}}])
def test_the_unit_of_json(read, about):
    assert (
        read(json.dumps({**about, "data": [each | {"other": 1} for each in RECORDS]})).attrs["unit"] == "Wh"
    )


def test_several_lists_in_json(read):
    pairs = [[time.value // 10**6, value] for time, value in zip(INDEX, LOAD, strict=True)]
    text = json.dumps({"records": {"Pc": pairs[:30], "Gc": pairs}})
    with pytest.raises(InputError, match="'records.Pc', 'records.Gc'.*sheet="):
        read(text, None)
    assert_load(read(text, None, sheet="records.Gc"))


@given(
    st.recursive(
        st.sampled_from([None, 1.5, True, "x", 10**400, *STAMPS[:3]]),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(
                st.sampled_from(["0", "columns", "data", "index", "", *STAMPS[:2]]), inner, max_size=3
            )
        ),
    )
)
def test_any_json_gives_a_series_or_an_input_error(tmp_path_factory, document):
    (path := tmp_path_factory.getbasetemp() / "any.json").write_text(json.dumps({"a": document}))
    try:
        assert read_series(path).index.is_unique
    except (InputError, DataWarning) as error:
        assert str(error)


@pytest.mark.parametrize(
    "text", [JSONS["records"][:-9], "[" * 10**5, "<html><body>Log in</body></html>", "<?xml ?><a"]
)
def test_json_and_xml_that_hold_no_table(read, text):
    with pytest.raises(InputError, match="export it"):
        read(text)


def test_a_header_in_brackets_is_no_json(read):
    assert_load(read(CSV.replace(b"time,load", b"[time],[load]")))


def test_parquet(read):
    pytest.importorskip("pyarrow")
    content = FRAME.tz_localize("Asia/Kolkata").to_parquet()
    assert_load(series := read(content))
    assert series.index[0].isoformat() == "2024-01-13T00:00:00+05:30"
    with pytest.raises(InputError, match="Parquet"):
        read(content[:-20])


def test_nem12(read):
    def day(date, value, count, quality="A"):
        return f"300,{date},{f'{value},' * count}{quality},,,20240301000000,"

    lines = [
        "100,NEM12,202403010900,FROM,TO",
        "200,ZZ1,E1B1,E1,E1,N1,M1,WH,30,",
        day(20240101, 1000, 48),
        day(20240102, 1000, 48, "V"),
        "400,1,2,N,,",
        "400,3,48,A,,",
        "200,ZZ1,E1B1,E1,E1,N1,M1,WH,5,",
        day(20240103, 250, 288),
        "200,ZZ1,E1B1,B1,B1,N2,M1,kWh,15,",
        *(day(date, 1.234, 96) for date in (20240101, 20240102, 20240103)),
        "900",
    ]
    power = read("\n".join(lines), "E1", to="kW")
    assert (
        power.value_counts().to_dict() == {2: 94, 3: 288}
        and power["2024-01-02 00:00":"2024-01-02 00:59"].isna().all()
    )
    np.testing.assert_allclose(read("\n".join(lines), "B1", to="kW"), [4 * 1.234] * 288)
    with pytest.raises(InputError, match="E1.*B1"):
        read("\n".join(lines), None)
    with pytest.raises(InputError, match="line 3 .*more than 48"):
        read("\n".join(lines).replace("1000,", "1000,1000,", 1), "E1")


@pytest.mark.parametrize(("above", "stamps"), [("Mein Export\n", STAMPS), ("", INDEX.as_unit("s").asi8)])
def test_a_column_for_each_stamp(read, above, stamps):
    rows = [["Einheit", "Name", *stamps], ["Wh", "load", *(1000 * LOAD).round()], ["Wh", "roof", *[0] * 48]]
    assert_load(read(above + "\n".join(";".join(map(str, row)) for row in rows), to="kW"))
