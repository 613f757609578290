"""The one place where clocks are read: numbers in any unit, dates, and times of day.

Times count from the first where they are dates, so that no date is kept.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from eit_dolfinx.data.formats.text.headings import role_of
from eit_dolfinx.data.formats.text.table import Table
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, warning

DAY = 86_400.0
_UNITS = {
    r"ns|nsecs?|nanos|nanoseconds?": 1e-9,
    r"[uµμ]s|[uµμ]secs?|micros|microseconds?": 1e-6,
    r"ms|msecs?|millis|millisecs?|milliseconds?": 1e-3,
    r"s|secs?|seconds?|sek|sekunden": 1.0,
    r"mins?|minutes?|minuten": 60.0,
    r"h|hrs?|hours?|stunden": 3600.0,
    r"d|days?|tage": DAY,
}
# In brackets after a heading these say how the time is counted, and not in what unit.
_NO_UNITS = r"|utc|gmt|local|unix|posix|epoch|rel(ative)?|abs(olute)?|iso.*|.*[:/.-].*"
_EPOCH = 1e8, 1e11  # the seconds since 1970 of the years 1973 and 5138
_DAY_NUMBERS = 30_000, 60_000  # a spreadsheet's, of the years 1982 and 2064
_SHORTEST_STEP = 1e-3  # s; a day number whose steps are shorter is no count of seconds
_CLOCK = re.compile(r"(?<![\d:])(\d{1,5}):(\d\d)(?::(\d\d))?([.,:]\d+)?\s*([ap]m)?", re.IGNORECASE)
# Each order that a date may be written in, with its separators as spaces.
_DATES = "%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%b %d %Y"
_DATES_WITH_NAMES = "%d %B %Y", "%B %d %Y", "%d %b %y", "%a %b %d %Y", "%a %d %b %Y"


class Times(NamedTuple):
    """In s; NaN where a stamp cannot be read."""

    seconds: Array
    findings: tuple[Finding, ...] = ()


def unit_in(words: Sequence[str]) -> float | None:
    """The seconds in the first of these words that is a unit of time."""
    found = (s for word in words for names, s in _UNITS.items() if re.fullmatch(names, word))
    return next(found, None)


def times_in(table: Table, columns: Sequence[int]) -> tuple[Times, list[int]] | None:
    """Each row's time, and which of these columns tell it. A date may have a column of its own."""
    readings = {k: found for k in columns if (found := _of_column(table, k))}
    clocks = [k for k in readings if _has_clock(table.cells(k))]
    texts = [k for k in readings if np.isinf(table.values[:, k]).mean() > 0.5]
    named = [k for k in columns if table.header and role_of(table.names[k]) == "time"]
    dates = [
        k
        for k in readings
        if k not in clocks and (k in texts or (k in named and "dat" in table.names[k]))
    ]
    if dates and clocks:
        pair = [dates[0], clocks[0]]
        days = table.cells(dates[0])
        if dates[0] not in texts:  # a spreadsheet's day numbers
            numbers = np.nan_to_num(readings[dates[0]].seconds) // DAY
            days = (np.datetime64("2000-01-01") + numbers.astype(int)).astype(str).tolist()
        joined = list(map(" ".join, zip(days, table.cells(clocks[0]), strict=True)))
        if found := times_of(joined, table.lines):
            return found, pair
    # A date alone does not tell apart the frames of one day, so it comes last.
    if readings:
        first = min(readings, key=dates.__contains__)
        return readings[first], [first]
    if not (filled := [k for k in named if np.isinf(table.values[:, k]).any()]):
        return None
    unknown = np.full(len(table.values), np.nan)
    return Times(unknown, _unread(unknown, table.lines)), filled[:1]


def _has_clock(cells: list[str]) -> bool:
    return any(map(_CLOCK.search, cells[:9]))


def _of_column(table: Table, column: int) -> Times | None:
    values = table.values[:, column].real
    if np.isfinite(values).sum() <= np.isinf(values).sum():
        return times_of(table.cells(column), table.lines)
    values = np.where(np.isfinite(values), values, np.nan)
    name, stated = table.names[column] if table.header else "", table.unit(column)
    unit = unit_in([stated, *re.findall(r"[^\W\d_]+", name)])
    if not unit and not re.fullmatch(_NO_UNITS, stated):
        raise InputError(
            f"column {column + 1} gives the time in {stated!r}, which is not known; use s, ms, min "
            "or h"
        )
    least, steps, findings = np.nanmin(values), np.diff(np.unique(values[~np.isnan(values)])), []
    if not unit and least > _EPOCH[0]:
        unit = 1e-3 ** int(np.log(least / _EPOCH[0]) / np.log(_EPOCH[1] / _EPOCH[0]))
    elif not unit and _DAY_NUMBERS[0] < least < _DAY_NUMBERS[1] and len(steps):
        if "date" in name or np.nanmedian(steps) < _SHORTEST_STEP:
            unit = DAY
        else:
            message = (
                f"Column {column + 1} is taken to be in seconds, but may hold a spreadsheet's day "
                "numbers. Head it 'time (s)' or 'time (days)'."
            )
            findings.append(warning("clock", message))
    is_date = least > (_DAY_NUMBERS[0] if unit == DAY else _EPOCH[0])
    seconds = (values - least * is_date) * (unit or 1.0)
    return Times(seconds, (*findings, *_unread(seconds, table.lines)))


def times_of(stamps: list[str], lines: Array | None = None) -> Times | None:
    """Of dates or times of day as text, from the first; None unless most of them are such."""
    with suppress(ValueError, TypeError):
        if all(":" in stamp or "-" in stamp for stamp in stamps):
            moments = [datetime.fromisoformat(stamp) for stamp in stamps]
            return Times(np.array([(moment - moments[0]).total_seconds() for moment in moments]))
    distinct, numbers = np.unique(stamps, return_inverse=True)
    dates, clocks = zip(*map(_date_and_clock, distinct.tolist()), strict=True)
    dates_of_rows, of_day = np.array(dates)[numbers], np.array(clocks)[numbers]
    findings = list[Finding]()
    readings = _with_dates(dates_of_rows, of_day)
    if readings:
        seconds = readings[0]
        if len(readings) > 1 and not re.search(r"\d\.\d+\.\d", stamps[0]):
            message = "The dates may have the day or the month first; the shorter span is taken."
            findings.append(warning("clock", f"{message} Write them as 2024-03-31."))
    elif np.isfinite(of_day).mean() <= 0.5:
        return None
    else:
        seconds = past_midnight(of_day)
        if len({date for date in dates if re.search(r"\d{4}", date)}) > 1:
            message = (
                "The dates cannot be read, so only the time of day is; write them as 2024-03-31."
            )
            findings.append(warning("clock", message))
    seconds = seconds - seconds[np.isfinite(seconds).argmax()]
    return Times(seconds, (*findings, *(() if lines is None else _unread(seconds, lines))))


def _date_and_clock(stamp: str) -> tuple[str, float]:
    """The words beside the clock, and its seconds; NaN if there is none."""
    found = _CLOCK.search(stamp)
    rest = (
        stamp[: found.start()] + " " + re.sub(r"^\s*[+-][\d:]{4,5}", "", stamp[found.end() :])
        if found
        else stamp
    )
    date = " ".join(re.findall(r"\d+|(?!UTC|GMT)\b[A-Za-z]{3,}", rest))
    if not found:
        return date, np.nan
    first, second, third, fraction, half = found.groups()
    part = float(f"0.{fraction[1:]}") if fraction else 0.0
    if third is None and fraction:  # minutes and seconds
        return date, 60 * int(first) + int(second) + part
    if third is None and not (date or half):  # 10:15 may be that, or hours and minutes
        return date, np.nan
    hours = int(first) % 12 + 12 * (half.lower() == "pm") if half else int(first)
    return date, 3600 * hours + 60 * int(second) + int(third or 0) + part


def _with_dates(dates: Array, of_day: Array) -> list[Array]:
    """The different readings that fit best, from the shortest span on."""
    distinct, numbers = np.unique(dates, return_inverse=True)

    def day(date: str, form: str) -> float:
        try:
            return datetime.strptime(date, form).toordinal()
        except ValueError:
            return np.nan

    readings = {}
    for form in *_DATES, *_DATES_WITH_NAMES:
        days = np.array([day(date, form) for date in distinct.tolist()])[numbers]
        if np.isfinite(days).mean() > 0.5:
            seconds = (days - np.nanmin(days)) * DAY + np.nan_to_num(of_day)
            known = seconds[np.isfinite(seconds)]
            faults = -len(known), int(np.sum(np.diff(known) < 0))
            readings[seconds.tobytes()] = faults, np.ptp(known), seconds
    ranked = sorted(readings.values(), key=lambda reading: reading[:2])
    return [seconds for faults, _, seconds in ranked if faults == ranked[0][0]]


def _unread(seconds: Array, lines: Array) -> tuple[Finding, ...]:
    is_unread = np.isnan(seconds)
    message = (
        f"The time in line {lines[is_unread.argmax()]} cannot be read ({is_unread.sum()} in all). "
        "Mend it, or set data.rate."
    )
    return (warning("clock", message),) if is_unread.any() else ()


def past_midnight(seconds: Array) -> Array:
    """A clock that falls by most of a day, to within the first day, has passed midnight."""
    known, days = np.isfinite(seconds), np.zeros(len(seconds))
    own = seconds[known]
    days[known] = np.cumsum(np.r_[0, (np.diff(own) < -DAY / 2) & (own[:-1] <= DAY)][: len(own)])
    return seconds + DAY * days


def in_file_order(seconds: Array, place: Callable[[int], str]) -> Times:
    """Times for frames that stay in the file's order. `place` says where each stands, for people.

    Where the clock starts anew they go on at the usual step.
    """
    seconds = past_midnight(seconds)
    known = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[known])
    if not np.any(is_back := steps < 0):
        return Times(seconds)
    message = (
        f"The clock runs backwards at {place(known[1 + is_back.argmax()])}. "
        "The frames keep the file's order, "
    )
    if 2 * is_back.sum() > np.sum(steps > 0):
        message += "and have no times. Sort the file by time if that order is wrong."
        return Times(np.full(len(seconds), np.nan), (warning("clock", message),))
    steps[is_back] = np.median(steps[steps > 0])
    seconds[known[1:]] = seconds[known[0]] + np.cumsum(steps)
    return Times(seconds, (warning("clock", message + "and their times go on at the usual step."),))


def rising_times(seconds: Array) -> Array | None:
    """A device's clock, from its first reading; None if it cannot be believed."""
    with np.errstate(all="ignore"):
        times = past_midnight(np.asarray(seconds, dtype=float)) - seconds[0]
        return times if np.isfinite(times).all() and np.all(np.diff(times) > 0) else None
