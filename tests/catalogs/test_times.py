from datetime import datetime, timedelta

import numpy as np
import pytest

from quakejax.errors import QuakejaxError
from quakejax.times import format_time, to_days


@pytest.fixture
def times(read):
    def times(*cells, heading="time", **options):
        rows = "".join(f"{cell};10;45;3\n" for cell in cells)
        return [format_time(day) for day in read(f"{heading};lon;lat;mag\n{rows}", **options).time]

    return times


@pytest.mark.parametrize(
    "spelling",
    [
        "2019-07-16T15:19:53.5Z",
        "2019-07-16 15:19:53,5",
        "2019/7/16 15:19:53.500000000",
        "2019.07.16 15:19:53.5 UTC",
        "2019-07-17T00:19:53.5+0900",
        "2019-07-16 10:49:53.5 -04:30",
        "2019-07-17 00:19:53.5 JST",
        "16/07/2019 15:19:53.5",
        "16.07.2019 15.19.53.5",
        "7/16/2019 3:19:53.5 PM",
        "16-JUL-2019 15:19:53.5",
        "Tue, 16 Jul 2019 15:19:53.5 GMT",
        "July 16th, 2019 at 3:19:53.5 p.m.",
        "16 juillet 2019 15h19m53.5s",
        "2019年7月16日 15時19分53.5秒",
        "20190716T151953.5",
        "20190716151953.5",
        "1563290393.5",
        "1563290393500",
        "1563290393500000",
        "43662.63881365741",
    ],
)
def test_spellings(times, spelling):
    assert times(spelling) == ["2019-07-16T15:19:53.5"]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("date;time", "16.07.2019;15:19:53"),
        ("date;time", "2019-07-16 00:00:00;3:19:53 pm"),
        ("date;time", "20190716;151953"),
        ("date;time", "43662;0.63880787037"),
        ("date;time", "2019-07-16;2019-07-16T15:19:53"),
        ("date;hour;minute;second", "2019-07-16;15;19;53"),
        ("decyear;month;day;hour;min;sec", "2019.5;7;16;15;19;53"),
        ("yr;mo;dy;hr;mn;sec;ms", "2019;7;16;15;19;52;1000"),
        ("year;month;day;time", "2019;7;16;15:19:53"),
        ("date;year;month;day", "2019-07-16 15:19:53;2019;7;16"),
        ("Local time;Time (UTC)", "2019-07-16 17:19:53;2019-07-16 15:19:53"),
        ("Origin Time (UTC+8)", "2019-07-16 23:19:53"),
        ("time_jst", "2019-07-17 00:19:53"),
    ],
)
def test_times_in_several_columns(times, heading, cell):
    assert times(cell, heading=heading) == ["2019-07-16T15:19:53"]


def test_clock_values_roll_over(times):
    assert times("1982-12-31T23:59:60.00") == ["1983-01-01"]
    assert times("2020-09-22 04:60:61.33", "2020-09-22 24:00:00") == ["2020-09-22T05:01:01.33", "2020-09-23"]
    parts = "year;month;day;hour;minute;second"
    assert times("2000;1;1;0;0;-0.25", heading=parts) == ["1999-12-31T23:59:59.75"]


def test_each_row_has_its_own_spelling(times):
    cells = ("2020-01-01 00:00:01.5", "2020-01-01T00:00:02", "2020-01-01T01:00:03+01:00", "2 Jan 2020")
    assert times(*cells) == [
        "2020-01-01T00:00:01.5",
        "2020-01-01T00:00:02",
        "2020-01-01T00:00:03",
        "2020-01-02",
    ]


def test_old_dates(times, inspect):
    assert times("1932-01-02T16:42:43.68", "1590-06-01", "0856-12-22", "-0464-01-01") == [
        "-464-01-01",
        "0856-12-22",
        "1590-06-01",
        "1932-01-02T16:42:43.68",
    ]
    assert times("-1199085436320") == ["1932-01-02T16:42:43.68"]
    found = inspect("year,month,day,hour,lon,lat,mag\n1590,0,0,,10,45,6\n1500,2,29,3,10,45,6")
    assert [format_time(day) for day in found.catalog.time] == ["1500-03-01T03:00:00", "1590-01-01"]
    assert "month or the day is missing from 1 record (line 2)" in found.warnings[0]


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f", "%b %d %Y %I:%M:%S.%f %p"])
def test_random_moments_agree_with_the_standard_library(read, form):
    offsets = np.random.default_rng(1).integers(0, 1000 * 365 * 86400 * 10**6, 500)
    moments = sorted(datetime(1100, 1, 1) + timedelta(microseconds=int(offset)) for offset in offsets)
    catalog = read("time,lon,lat,mag\n" + "".join(f"{moment:{form}},10,45,3\n" for moment in moments))
    assert catalog.time.tolist() == [to_days(moment) for moment in moments]


def test_day_or_month_first(times):
    with pytest.raises(QuakejaxError, match=r"line 2.*'01/02/2024'.*ambiguous.*--day-order"):
        times("01/02/2024", "03/02/2024")
    assert times("01/02/2024", day_order="dmy") == ["2024-02-01"]
    assert times("01/02/2024", day_order="mdy") == ["2024-01-02"]
    assert times("01/02/2024", "13/02/2024") == ["2024-02-01", "2024-02-13"]
    with pytest.raises(QuakejaxError, match=r"line 3.*month first, but line 2"):
        times("13/02/2024", "02/13/2024")
    with pytest.raises(QuakejaxError, match="which number is the year"):
        times("19/07/06")
    assert times("19/07/06", "99/07/06", day_order="ymd") == ["1999-07-06", "2019-07-06"]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("2019-02-30T01:00:00", "impossible day"),
        ("2019-13-01T01:00:00", "impossible month"),
        ("2019-02-01T25:00:00", "impossible hour"),
        ("2019-02-01 01:00:00 CST", "time zone"),
        ("yesterday", "not a time"),
    ],
)
def test_impossible_times_name_their_line(times, cell, cause):
    with pytest.raises(QuakejaxError, match=f"line 3: time '{cell}'.*{cause}"):
        times("2019-01-01T01:00:00", cell)


def test_a_count_needs_its_unit(times):
    with pytest.raises(QuakejaxError, match=r"ambiguous.*days=time"):
        times("0.5", "12.25")
    assert times("0.5", "12.25", columns="days=time") == ["1970-01-01T12:00:00", "1970-01-13T06:00:00"]
    assert times("2020.5") == ["2020-07-02"]


def test_time_zones(times, inspect):
    cells = ("2016-01-24 03:36:32", "2016-08-24 03:36:32", "2016-09-01T00:00:00Z")
    assert times(*cells, time_zone="europe/rome") == [
        "2016-01-24T02:36:32",
        "2016-08-24T01:36:32",
        "2016-09-01",
    ]
    assert times("1590-01-01 09:00", time_zone="+09:00") == ["1590-01-01"]
    found = inspect("time,lon,lat,mag\n2016-10-30 02:30:00,13,42,3", time_zone="Europe/Rome")
    assert format_time(found.catalog.time[0]) == "2016-10-30T00:30:00"
    assert "may be an hour out" in found.warnings[0]
    assert "--time-zone" in inspect("Local Time,lon,lat,mag\n2016-10-30 02:30:00,13,42,3").warnings[0]
    with pytest.raises(QuakejaxError, match="Unknown time zone 'Mars'"):
        times(*cells, time_zone="Mars")


def test_a_clock_column_that_is_not_recognised_is_reported(inspect):
    found = inspect("date,when,lon,lat,mag\n2019-01-01,10:11:12,10,45,3\n2019-01-02,10:11:12,10,45,3")
    assert "No time has minutes or seconds" in found.warnings[0]
