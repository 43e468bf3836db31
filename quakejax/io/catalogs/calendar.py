"""Moments from their calendar parts, or from a count. All are NumPy datetimes in microseconds."""

import numpy as np

from quakejax.io.catalogs.numbers import Numbers
from quakejax.io.catalogs.table import Mask
from quakejax.io.catalogs.zones import Times

NO_TIME = np.datetime64("NaT", "us")
SERIAL_DATE_OF_1970 = 25569
_LAST_JULIAN_YEAR = 1582


def from_parts(year: Numbers, month: Numbers, day: Numbers) -> tuple[Times, dict[str, Mask]]:
    """Midnight of each date, and by part those that are impossible. A month or day of 0 or NaN is 1."""
    month, day = (np.where(np.isnan(part) | (part == 0), 1, part) for part in (month, day))
    known = ~np.isnan(year)
    bad = {
        "year": known & ((np.abs(year) > 9999) | (year % 1 != 0)),
        "month": known & ((month < 1) | (month > 12) | (month % 1 != 0)),
    }
    usable = known & ~bad["year"] & ~bad["month"]
    first = np.where(usable, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    length = ((first + 1).astype("datetime64[D]") - first.astype("datetime64[D]")).astype(int)
    length += (length == 28) & (year <= _LAST_JULIAN_YEAR) & (year % 4 == 0)
    bad["day"] = usable & ((day < 1) | (day > length) | (day % 1 != 0))
    days = np.where(usable & ~bad["day"], day - 1, np.nan)
    return first.astype("datetime64[us]") + duration(days * 86400), bad


def time_of_day(hour: Numbers, minute: Numbers, second: Numbers) -> tuple[Times, dict[str, Mask]]:
    """The time since midnight, and by part those that are impossible.

    Location programs round without carrying, so 23:60:61.3 and a second of -0.2 occur, and roll over.
    """
    hour, minute, second = (np.nan_to_num(part) for part in (hour, minute, second))
    bad = {
        "hour": (hour < 0) | (hour > 24),
        "minute": (minute < 0) | (minute > 60),
        "second": (second <= -60) | (second >= 100),
    }
    return duration(hour * 3600 + minute * 60 + second), bad


def duration(seconds: Numbers) -> Times:
    """NaT for NaN, and for more than 30,000 years."""
    usable = np.abs(seconds) < 1e12
    whole, fraction = np.divmod(np.where(usable, seconds, 0), 1)
    microseconds = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    return np.where(usable, microseconds.astype("timedelta64[us]"), np.timedelta64("NaT", "us"))


def from_seconds(seconds: Numbers) -> Times:
    return np.datetime64(0, "us") + duration(seconds)


def from_serial_date(days: Numbers) -> Times:
    """A spreadsheet's count of days, which it keeps to the millisecond."""
    return from_seconds(np.round((days - SERIAL_DATE_OF_1970) * 86400, 3))


def from_decimal_year(years: Numbers) -> Times:
    one = np.ones(len(years))
    start, end = (from_parts(np.floor(years) + later, one, one)[0] for later in (0, 1))
    return start + duration(years % 1 * ((end - start) / np.timedelta64(1, "s")))


def with_century(year: Numbers) -> Numbers:
    """Two-digit years, as the latest that is not in the future."""
    now = np.datetime64("today", "Y").astype(int) + 1970
    return now - (now - year) % 100
