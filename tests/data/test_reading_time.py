"""Stamps, date parts, a row a day, and clock changes."""

import numpy as np
import pandas as pd
import pytest

from rmcpc import InputError
from rmcpc.data import DataWarning, read_series

pytestmark = pytest.mark.filterwarnings("error")

HOUR = pd.Timedelta(hours=1)
INDEX = pd.date_range("2023-01-11", periods=96, freq="h")


def values(index):
    return np.random.default_rng(1).uniform(0, 9, len(index)).round(2)


def table(header, stamp, index=INDEX):
    return [
        f"{header};Load",
        *(f"{stamp(time)};{value}" for time, value in zip(index, values(index), strict=True)),
    ]


def assert_read(series, index=INDEX):
    """The same clock readings, the same time between them, and each value in its place."""
    assert list(series.index.tz_localize(None)) == list(index.tz_localize(None))
    assert list(series.index - series.index[0]) == list(index - index[0])
    np.testing.assert_allclose(series, values(index))


STAMPS = {
    "ISO": ("t", lambda t: t.isoformat()),
    "fractions": ("t", lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000Z"),
    "offset": ("t", lambda t: f"{t.isoformat()}-05:00"),
    "offset with no seconds": ("t", lambda t: f"{t:%Y-%m-%d %H:%M}-05:00"),
    "date written once": ("Date;Hour", lambda t: f"{'' if t.hour else t.date()};{t.hour + 1}"),
    "date written once, and a clock": ("Date;Time", lambda t: f"{'' if t.hour else t.date()};{t:%H:%M}"),
    "hours with hard spaces": ("Date;Hours", lambda t: f"{t.date()};{t:%H}\xa0-\xa0{t + HOUR:%H}"),
    "zone name": ("t", lambda t: f"{t:%Y-%m-%d %H:%M} CET"),
    "day first": ("t", lambda t: f"{t:%d/%m/%Y %H:%M}"),
    "month first": ("t", lambda t: f"{t.month}/{t.day}/{t:%y} {t.hour}:00"),
    "twelve hours": ("t", lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}"),
    "twelve hours, no minutes": ("t", lambda t: f"{t:%m/%d/%Y %I %p}"),
    "year first, in two digits": ("t", lambda t: f"{t:%y-%m-%d %H:%M}"),
    "local beside other": ("time;local_time", lambda t: f"{t - 9 * HOUR};{t}"),
    "month name": ("t", lambda t: f"{t:%d-%b-%y %H:%M}"),
    "words": ("t", lambda t: f"{t:%A, %B %d, %Y %H:%M}"),
    "time first": ("t", lambda t: f"{t:%H:%M %d.%m.%Y}"),
    "year last": ("t", lambda t: t.ctime()),
    "zone, then year": ("t", lambda t: f"{t:%a %b %d %H:%M:%S} CET {t.year}"),
    "guarded from spreadsheets": ("t", lambda t: f'="{t}"'),
    "points in the time": ("t", lambda t: f"{t:%d.%m.%Y %H.%M}"),
    "compact": ("t", lambda t: f"{t:%Y%m%d:%H%M}"),
    "digits only": ("t", lambda t: f"{t:%Y%m%d%H}"),
    "midnight left out": ("t", lambda t: f"{t:%Y-%m-%d %H:%M}".removesuffix(" 00:00")),
    "spreadsheet days": ("t", lambda t: f"{(t - pd.Timestamp('1899-12-30')) / (24 * HOUR):.5f}"),
    "Unix": ("t", lambda t: int(t.timestamp())),
    "Unix milliseconds": ("t", lambda t: int(t.timestamp() * 1000)),
    "Unix microseconds": ("t", lambda t: t.value // 1000),
    "Unix nanoseconds": ("t", lambda t: t.value),
    "Unix with an exponent": ("t", lambda t: f"{t.value:.9e}"),
    "hour after a colon": ("t", lambda t: f"{t:%Y-%m-%d:%H}"),
    "time after a colon": ("t", lambda t: f"{t:%d/%b/%Y:%H:%M:%S}"),
    "as SAS writes it": ("t", lambda t: f"{t:%d%b%Y:%H:%M:%S}".upper()),
    "as in a file's name": ("t", lambda t: f"{t:%Y-%m-%d_%H-%M-%S}"),
    "hour with an h": ("t", lambda t: f"{t:%d/%m/%Y %Hh}"),
    "time with no mark": ("t", lambda t: f"{t:%Y-%m-%d %H%M}"),
    "half-hour offset": ("t", lambda t: f"{t:%Y-%m-%d %H:%M} GMT+5:30"),
    "interval": ("t", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"),
    "short interval": ("t", lambda t: f"{t:%Y-%m-%d %H:%M}-{t + HOUR:%H:%M}"),
    "ISO interval": ("t", lambda t: f"{t.isoformat()}/{(t + HOUR).isoformat()}"),
    "end, then start": ("End;Start", lambda t: f"{t + HOUR};{t}"),
    "end by name": ("Interval End", lambda t: t + HOUR),
    "date and clock": ("Date;Time", lambda t: f"{t:%d/%m/%Y;%H:%M}"),
    "date, from and to": ("Datum;von;bis", lambda t: f"{t:%d.%m.%Y;%H:%M};{t + HOUR:%H:%M}"),
    "date and interval": ("Date;Time", lambda t: f"{t:%Y-%m-%d;%H:%M} - {t + HOUR:%H:%M}"),
    "date and hour range": ("Date;Hours", lambda t: f"{t:%d-%m-%Y;%H} - {t + HOUR:%H}"),
    "up to 24:00": ("t", lambda t: f"{t:%m/%d/%Y} {t.hour + 1:02}:00"),
    "clock up to 24:00": ("Date;Time", lambda t: f"{t:%m/%d/%Y};{t.hour + 1:02}:00"),
    "closing 00:00": ("Date;Time", lambda t: f"{t:%Y-%m-%d};{t + HOUR:%H:%M}"),
    "hour ending": ("Date;HE", lambda t: f"{t:%Y-%m-%d};{t.hour + 1}"),
    "hour under another name": ("Date;Godzina", lambda t: f"{t:%Y%m%d};{t.hour + 1}"),
    "hour from 0": ("Date;Hour", lambda t: f"{t:%Y-%m-%d};{t.hour}"),
    "hour as HHMM": ("Date;Time", lambda t: f"{t:%Y-%m-%d};{t.hour + 1}00"),
    "parts": ("Year;Month;Day;Hour;Minute", lambda t: f"{t.year};{t.month};{t.day};{t.hour};0"),
    "parts with points": ("YEAR;MO;DY;HR", lambda t: f"{t.year}.0;{t.month}.0;{t.day}.0;{t.hour}.0"),
    "parts, minute 60": (
        "Year;Month;Day;Hour;Minute",
        lambda t: f"{t.year};{t.month};{t.day};{t.hour + 1};60",
    ),
    "parts with no year": ("Month;Day;Hour", lambda t: f"{t:%b};{t.day};{t.hour}"),
    "day of year": ("Year;DOY;Hour", lambda t: f"{t.year};{t.day_of_year};{t.hour}"),
    "no year": ("Date/Time", lambda t: f" {t:%m/%d}  {t.hour + 1:02}:00:00"),
    "no year, in words": ("t", lambda t: f"{t:%b %d, %I:%M %p}"),
    "no year, with points": ("Date;Time", lambda t: f"{t:%d.%m.;%H:%M}"),
}


@pytest.mark.parametrize(("header", "stamp"), STAMPS.values(), ids=STAMPS)
def test_ways_to_write_the_time(write, header, stamp):
    assert_read(read_series(write(table(header, stamp))))


@pytest.mark.parametrize("minutes", [5, 15, 30])
@pytest.mark.parametrize("rows", [2.0, 4.3])
def test_numbered_periods(write, minutes, rows):
    index = pd.date_range("2020-02-28", periods=int(rows * 1440 / minutes), freq=f"{minutes}min")
    lines = table(
        "Year;Month;Day;Period", lambda t: f"{t:%Y;%m;%d};{(60 * t.hour + t.minute) // minutes + 1}", index
    )
    assert_read(read_series(write(lines)), index)


def test_date_parts_with_no_header(write):
    assert_read(read_series(write(table("", lambda t: f"{t:%Y;%m;%d;%H}")[1:])))


def test_day_or_month_first_needs_the_option(write):
    index = pd.date_range("2023-02-01", periods=72, freq="h")
    path = write(table("t", lambda t: f"{t:%d/%m/%Y %H:%M}", index))
    with pytest.raises(InputError, match="01/02/2023.*dayfirst=True"):
        read_series(path)
    assert_read(read_series(path, dayfirst=True), index)
    assert read_series(path, dayfirst=False).index[0] == pd.Timestamp("2023-01-02")


def test_a_missing_year_turns_and_fits_a_leap_day(write):
    index = pd.date_range("2023-12-20", "2024-03-02", freq="6h")
    path = write(table("t", lambda t: f"{t:%m-%d %H:%M}", index))
    assert_read(read_series(path), index)
    assert read_series(path, year=2019).index[-1] == pd.Timestamp("2020-03-02")


def test_unmarked_ends_are_pointed_out(write):
    path = write(table("t", lambda t: t + HOUR))
    with pytest.warns(DataWarning, match="stamps='end'"):
        read_series(path)
    assert_read(read_series(path, stamps="end"))


SLOT_NAMES = {
    "starts": [f"{n // 2:02}:{n % 2 * 30:02}" for n in range(48)],
    "ends": [f"{n // 2 % 24}:{n % 2 * 30:02}" for n in range(1, 49)],
    "ends to 24:00": [f"{n:02}:00" for n in range(1, 25)],
    "intervals": [f"{n:02}:00-{(n + 1) % 24:02}:00" for n in range(24)],
    "hours": [f"{n / 2}" for n in range(48)],
    "ending hours": [f"{n / 2}" for n in range(1, 49)],
    "from 0": [f"{n}" for n in range(24)],
    "HE": [f"HE{n:02}" for n in range(1, 25)],
    "periods": [f"Period {n}" for n in range(1, 97)],
}


@pytest.mark.parametrize("names", SLOT_NAMES.values(), ids=SLOT_NAMES)
@pytest.mark.parametrize("order", [1, -1])
def test_a_row_a_day(write, names, order):
    index = pd.date_range("2023-01-11", periods=5 * len(names), freq=24 * HOUR / len(names))
    days = zip(index[:: len(names)], values(index).reshape(5, -1), strict=True)
    rows = [f"12,{day:%d/%m/%Y},{','.join(map(str, row))},{row.sum()}" for day, row in days]
    assert_read(read_series(write([f"Customer,date,{','.join(names)},Total", *rows[::order]])), index)


def test_several_meters_in_one_column(write):
    lines = ["Meter;t;Load", *(f"{meter};{row}" for row in table("t", str)[1:] for meter in "A")]
    path = write([*lines, *(f"B;{time};-1" for time in INDEX)])
    with pytest.raises(InputError, match="lines 2 and 98.*where="):
        read_series(path, "load")
    assert_read(read_series(path, where={"meter": "A"}))
    assert (read_series(path, duplicates="last") == -1).all()


def test_overlapping_exports_are_merged(write):
    lines = table("t", str)
    with pytest.warns(DataWarning, match="20 duplicate"):
        assert_read(read_series(write([*lines[:51], *lines[31:]])))


def local(zone, start, days, freq="h"):
    first = pd.Timestamp(start)
    return pd.date_range(first, first + days * 24 * HOUR, freq=freq, tz=zone, inclusive="left")


CHANGES = [
    ("Europe/Paris", "2022-03-25"),
    ("Europe/Paris", "2022-10-28"),
    ("Europe/Dublin", "2023-10-27"),
    ("America/Denver", "2021-03-12"),
    ("America/Denver", "2021-11-11"),
    ("America/Chicago", "2021-11-05"),
    ("Australia/Sydney", "2012-03-30"),
    ("Asia/Jerusalem", "2010-09-10"),
]
CLOCK_FORMS = {
    "local": ("t", lambda t, step: f"{t:%Y-%m-%d %H:%M}"),
    "offsets": ("t", lambda t, step: t.isoformat()),
    "abbreviations": ("t", lambda t, step: f"{t:%Y-%m-%d %H:%M %Z}"),
    "UTC beside local": (
        "utc;local",
        lambda t, step: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M};{t:%Y-%m-%d %H:%M}",
    ),
    "ends": ("end", lambda t, step: f"{t + step:%Y-%m-%d %H:%M}"),
    "ends on the old clock": ("end", lambda t, step: f"{t.tz_localize(None) + step:%Y-%m-%d %H:%M}"),
}


@pytest.mark.parametrize(("zone", "start"), CHANGES)
@pytest.mark.parametrize(("header", "stamp"), CLOCK_FORMS.values(), ids=CLOCK_FORMS)
def test_clock_changes(write, zone, start, header, stamp):
    for freq, order in (("1h", 1), ("15min", -1)):
        index = local(zone, start, 4, freq)
        top, *rows = table(header, lambda t: stamp(t, pd.Timedelta(freq)), index)  # noqa: B023
        series = read_series(write([top, *rows[::order]]))
        if header == "end":  # An end stamp alone leaves the hour of the change open, but no instant.
            series = series.tz_localize(None) if series.index.tz is None else series
            assert list(series.index - series.index[0]) == list(index - index[0])
            assert series.index[-1].tz_localize(None) == index[-1].tz_localize(None)
        else:
            assert_read(series, index)


@pytest.mark.parametrize(
    ("zone", "start"), [("America/New_York", "2021-03-12"), ("America/New_York", "2021-11-05")]
)
@pytest.mark.parametrize("numbering", ["straight through", "by the clock", "25 in its place"])
def test_numbered_hours_across_a_clock_change(write, zone, start, numbering):
    def stamp(t):
        number = (t - t.normalize()) // HOUR + 1 if numbering == "straight through" else t.hour + 1
        return f"{t:%Y-%m-%d};{25 if t.fold and numbering == '25 in its place' else number}"

    index = local(zone, start, 5)
    assert_read(read_series(write(table("Date;Hour", stamp, index))), index)


def test_a_row_a_day_with_a_spare_autumn_hour(write):
    index, names = local("Europe/Berlin", "2022-10-28", 4), ["1", "2", "3A", "3B", *range(4, 25)]
    rows = []
    for day, part in pd.Series(values(index), index).groupby(index.date):
        cells = list(part) if len(part) == 25 else [*part[:3], "", *part[3:]]
        rows.append(",".join(map(str, [day, *cells])))
    assert_read(read_series(write(["Day," + ",".join(f"Hour {name}" for name in names), *rows])), index)


def test_a_blank_spring_hour_is_left_out(write):
    index = local("Europe/Warsaw", "2022-03-26", 3)
    lines = table("t", lambda t: f"{t:%d.%m.%Y %H:%M}", index)
    assert_read(read_series(write([*lines[:27], "27.03.2022 02:00;", *lines[27:]])), index)


def test_a_clock_change_with_no_year(write):
    index = local("Europe/Berlin", "2018-10-26", 4)
    series = read_series(write(table("Month;Day;Hour", lambda t: f"{t:%m;%d;%H}", index)))
    assert list(series.index.hour) == list(index.hour)
    np.testing.assert_allclose(series, values(index))


def test_a_repeated_hour_on_a_date_that_no_zone_explains(write):
    lines = table("t", str)
    with pytest.raises(InputError, match="lines 28 and 29.*duplicates="):
        read_series(write([*lines[:28], f"{INDEX[26]};99", *lines[28:]]))


def test_utc_moves_to_the_sites_clock(write):
    series = read_series(write(table("t", lambda t: f"{t.isoformat()}Z")), timezone="Asia/Tokyo")
    assert series.index[0].hour == 9


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "+05:30", "UTC+5:30", "+0530"])
def test_a_zone_half_an_hour_off(write, zone):
    series = read_series(write(table("t", lambda t: f"{t.isoformat()}Z")), timezone=zone)
    assert series.index[0].isoformat() == "2023-01-11T05:30:00+05:30"


def test_the_repeated_hour_as_2a_and_2b(write):
    index = pd.date_range("2023-10-28", periods=72, freq="h", tz="Europe/Berlin")

    def stamp(t):
        return f"{t:%d.%m.%Y;%H}{'AB'[t.fold] * ((t.day, t.hour) == (29, 2))}:00"

    assert_read(read_series(write(table("Datum;Zeit", stamp, index))), index)


@pytest.mark.parametrize("slot", ["{:02}:00", "{}"])
def test_a_column_a_day(write, slot):
    days = ";".join(f"{day.date()}" for day in pd.date_range("2024-01-01", periods=8))
    index = pd.date_range("2024-01-01", periods=8 * 24, freq="h")
    hours = enumerate(values(index).reshape(8, 24).T)
    rows = [";".join(map(str, [slot.format(hour), *row])) for hour, row in hours]
    assert_read(read_series(write([f"Hour;{days}", *rows])), index)


@pytest.mark.parametrize("row", [0, 40, 95])
def test_a_damaged_unix_time_is_named_wherever_it_stands(write, row):
    stamps = [str(1_700_000_000 + 900 * index) for index in range(96)]
    stamps[row] = "17000#?"
    lines = [f"{stamp},{index * 37 % 11}" for index, stamp in enumerate(stamps)]
    with pytest.raises(InputError, match=f"line {row + 2} "):
        read_series(write(["time,load_kw", *lines]))
