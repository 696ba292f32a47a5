"""Origin times from text, numbers or separate fields, at microsecond resolution for any year."""

import datetime
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from structdca.errors import InputError, listing
from structdca.io.catalogs import clocks
from structdca.io.catalogs.columns import DATE_PARTS
from structdca.io.catalogs.dates import (
    Mask,
    Times,
    calendar,
    date_field,
    days_in_order,
    full_years,
    report_dates,
    span,
)
from structdca.io.catalogs.rows import Rows, as_text, field_numbers, is_text, mask_of, plain_numbers
from structdca.io.catalogs.zones import heading_zone, offset_minutes, to_utc
from structdca.io.coordinates import Floats

_CLOCK = (
    r"(?P<hour>\d{1,2}): ?(?P<minute>\d{1,2})(?:: ?(?P<second>-?\d{1,3}(?:[.,]\d*)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
)
_STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. ]+(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+"
    rf"(?P<c>\d{{1,4}})(?:(?:t|[\s,_-]+|,? at ){_CLOCK})?\s*(?P<zone>\(?[a-z]*\s*(?:[+-][\d:]+)?\)?)$"
)
_PACKED = r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d):?(\d\d):?(\d\d(?:\.\d*)?)?(z?)$"
_ABOUT_ZONES = r"(?i)(?<![a-z])(utc|gmt|tz|time.?zone)(?![a-z])"
_DAY = 86_400e6


def read_times(rows: Rows, roles: dict[str, str], order: str | None, zone: datetime.tzinfo | None) -> Times:
    """UTC times, NaT where a row has none."""
    if not len(rows):
        return np.empty(0, "M8[us]")
    clock = clocks.find_clock(rows, roles)
    stamp = roles.get("time") if clock is None and "time" in roles else roles.get("date")
    if stamp is not None and rows.columns[stamp].null_count == len(rows):
        stamp = roles.get("date", stamp)
    has_parts = all(role in roles for role in DATE_PARTS[:4])
    if stamp is not None and not (has_parts and plain_numbers(rows.columns[stamp]) is not None):
        times, zoned = _from_stamps(rows, stamp, order)
    elif "year" in roles:
        stamp, times, zoned = None, _from_parts(rows, roles), np.zeros(len(rows), bool)
    else:
        raise InputError(
            f"{rows.source}: no column of times is among {listing(rows.columns, 30)}. Name it with "
            "columns={'time': ...}, or pass columns={'time': None} if there is none."
        )
    bare = clock is None and clocks.are_whole(times, "D") and _is_bare_date(rows, roles, stamp)
    if bare and clocks.adopt_unnamed_clock(rows, roles):
        clock = clocks.find_clock(rows, roles)
    if clock is not None:
        days = pa.array(times.astype("M8[D]")).cast(pa.string())
        of_day = as_text(rows.columns[clock])
        clocks.report_untimed(rows, mask_of(of_day.is_null()) & ~np.isnat(times))
        joined = pc.binary_join_element_wise(days, of_day.fill_null(""), " ")
        times, zoned = _from_text(rows, clock, pc.utf8_rtrim_whitespace(joined), "ymd")
    times = clocks.with_parts(rows, roles, times)
    if bare and clock is None and ("hour" in roles or not zoned.any()):
        clocks.report_missing_parts(rows, roles, times)
    unmarked = ~zoned & ~np.isnat(times)
    if zone is None:
        zone = heading_zone(f"{clock or ''} {stamp or ''} {roles.get('hour', '')}")
    if zone is not None:
        times[unmarked] = to_utc(times[unmarked], zone, rows)
    elif not rows.utc:
        telling = [
            name for name in rows.columns if re.search(_ABOUT_ZONES, name) and name not in roles.values()
        ]
        rows.warn_of(
            unmarked.sum(),
            "a time with no zone, which is read as UTC. Pass timezone='UTC' to confirm this, "
            "or a zone such as timezone='Europe/Rome' if the times are local."
            + (f" The reading takes no account of {listing(telling)}." if telling else ""),
        )
    return times


def _is_bare_date(rows: Rows, roles: dict[str, str], stamp: str | None) -> bool:
    """For times that all fall at midnight: whether that is for want of a time of day."""
    if stamp is None:
        return "month" in roles or "day_of_year" in roles
    return (
        stamp == roles.get("date") or not mask_of(pc.match_substring(as_text(rows.columns[stamp]), ":")).any()
    )


def _from_stamps(rows: Rows, name: str, order: str | None) -> tuple[Times, Mask]:
    """Times, and whether each stated its own zone."""
    values = rows.columns[name]
    if pa.types.is_timestamp(values.type):
        times = values.to_numpy(zero_copy_only=False).astype("M8[us]")
        return times, np.full(len(rows), values.type.tz is not None)
    if is_text(values) and (iso := _from_iso(values)):
        return iso
    text = as_text(values)
    numbers = plain_numbers(pc.replace_substring(text, ",", ".") if rows.decimal_comma else text)
    if numbers is not None and (found := _from_numbers(rows, name, numbers, text)):
        return found
    return _from_text(rows, name, text, order)


def _from_iso(text: pa.Array) -> tuple[Times, Mask] | None:
    for zone in ("UTC", None):
        try:
            text[:100].cast(pa.timestamp("us", zone))
            times = text.cast(pa.timestamp("us", zone)).to_numpy(zero_copy_only=False, writable=True)
        except pa.ArrowInvalid:
            continue
        return times, np.full(len(text), zone is not None)
    return None


def _from_numbers(rows: Rows, name: str, numbers: Floats, text: pa.Array) -> tuple[Times, Mask] | None:
    """Times counted from an epoch, told apart by size. None for packed dates such as 20190706031953."""
    known = ~np.isnan(numbers)
    if not known.any():
        return np.full(len(rows), "NaT", "M8[us]"), known
    packed = r"^[12]\d{3}(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-6]\d(\.\d*)?)?)?$"
    milliseconds = rows.format == "GeoJSON" and np.abs(numbers[known]).max() > 1e10
    if not milliseconds and mask_of(pc.match_substring_regex(text, packed))[known].all():
        return None
    rounded = mask_of(pc.match_substring_regex(text, r"^-?\d([.,]\d{0,6})?[eE]\+?(09|9|1\d)$"))
    if rounded[known].all():
        rows.refuse(name, rounded, "has been rounded by a spreadsheet. Export the times in full.")
    low, high, size = numbers[known].min(), numbers[known].max(), np.abs(numbers[known]).max()
    if milliseconds or 1e10 < size < 1e14:
        return _counted(numbers * 1e3), known
    if 1e8 < size <= 1e10:
        return _counted(numbers * 1e6), known
    if low >= 1000 and high < 2200:
        rows.warn(f"column {name!r} holds numbers, which are read as decimal years.")
        return _from_decimal_years(numbers), ~known
    for kind, first, last, epoch in (("spreadsheet", 1e4, 7e4, 25_569), ("MATLAB", 6e5, 8e5, 719_529)):
        if low >= first and high < last:
            rows.warn(f"column {name!r} holds numbers, which are read as {kind} day numbers.")
            return _counted(np.round((numbers - epoch) * _DAY, -3)), ~known
    rows.refuse(
        name,
        known,
        "is not a date, nor a count of seconds or milliseconds since 1970. Name another column with "
        "columns={'time': ...}, or do without times with columns={'time': None}.",
    )


def _counted(microseconds: Floats) -> Times:
    return np.datetime64(0, "us") + span(microseconds)


def _from_decimal_years(years: Floats) -> Times:
    whole = np.floor(np.nan_to_num(years))
    start, end = ((whole - 1970 + step).astype(np.int64).astype("M8[Y]").astype("M8[us]") for step in (0, 1))
    return start + span(np.round((years - whole) * (end - start).astype(float), -3))


def _from_text(rows: Rows, name: str, text: pa.Array, order: str | None) -> tuple[Times, Mask]:
    if iso := _from_iso(text):
        return iso
    text = pc.replace_substring_regex(pc.utf8_lower(text), r"[\x{a0}\x{202f}]", " ")
    if mask_of(pc.match_substring_regex(text, r"^\d{8}")).any():
        text = pc.replace_substring_regex(text, _PACKED, r"\1-\2-\3 \4:\5:0\6\7")
        text = pc.replace_substring_regex(text, r":0(\d\d)", r":\1")
        text = pc.replace_substring_regex(text, r"^(\d{4})(\d\d)(\d\d)\b", r"\1-\2-\3")
    found = pc.extract_regex(text, _STAMP)
    known = mask_of(text.is_valid())
    if (known & ~mask_of(found.is_valid())).any():
        text = pc.replace_substring_regex(
            text, rf"^(.{{6,}}?[t\s_]){clocks.LOOSE_CLOCK}(z?)$", r"\1\2:\3:\4\5"
        )
        found = pc.extract_regex(text, _STAMP)
    bad = known & ~mask_of(found.is_valid())
    rows.refuse_any(name, bad, "is not a date and time, such as 2019-07-06T03:19:53Z.")
    fields = dict(zip((field.name for field in found.type), found.flatten(), strict=True))
    hour, minute, second = (field_numbers(fields[part]) for part in DATE_PARTS[3:])
    half_day = mask_of(pc.not_equal(fields["half"], "")) & (hour <= 12)
    hour = np.where(half_day, hour % 12 + 12 * mask_of(pc.equal(fields["half"], "p")), hour)
    rows.refuse_any(name, (hour > 24) | (minute > 60), "is not a time of day.")
    clocks.check_seconds(rows, name, second)
    markers = fields["zone"].fill_null("").dictionary_encode()
    offsets = [offset_minutes(marker) if marker else 0 for marker in markers.dictionary.to_pylist()]
    offset = np.array(offsets, float)[markers.indices.to_numpy()]
    rows.refuse_any(name, np.isnan(offset), "has a zone that is unknown or ambiguous. Write it as +09:00.")
    days = days_in_order(rows, name, [fields[part] for part in "abc"], known, order)
    clock = span(((hour * 60 + minute - offset) * 60 + second) * 1e6)
    return days + clock, mask_of(pc.not_equal(fields["zone"], ""))


def _from_parts(rows: Rows, roles: dict[str, str]) -> Times:
    """Times from separate fields. A missing month or day counts as the first."""
    year = rows.numbers(roles["year"])
    known = ~np.isnan(year)
    if "month" not in roles:
        return _from_years(rows, roles, year)
    month = plain_numbers(rows.columns[roles["month"]])
    if month is None:
        text = pc.utf8_lower(as_text(rows.columns[roles["month"]]))
        month, named, _ = date_field(text)
        if not named.any() or np.isnan(month[named]).any():
            month = rows.numbers(roles["month"])
    day = rows.numbers(roles["day"]) if "day" in roles else np.full(len(rows), np.nan)
    vague = known & ~((month > 0) & (day > 0))
    rows.warn_of(vague.sum(), "a date with no month or no day, which is put at the start of its period.")
    month, day = (np.where(np.nan_to_num(part) == 0, 1, part) for part in (month, day))
    # A decimal year that was rounded can land on the wrong side of New Year.
    year = np.round(year - (month - 0.5) / 12) if (year % 1 > 0).mean() > 0.5 else np.floor(year)
    short = known & (year[known].max(initial=0) < 100)
    days, bad, julian = calendar(np.where(short, full_years(year), year), month, day)
    if (bad := bad & known).any():
        first = bad.argmax()
        rows.refuse(roles["year"], bad, f"with month {month[first]:g} and day {day[first]:g}, is not a date.")
    report_dates(rows, julian, short)
    return days


def _from_years(rows: Rows, roles: dict[str, str], year: Floats) -> Times:
    """Times from a table with no months: a day of the year, or years alone."""
    if "day_of_year" in roles:
        day = rows.numbers(roles["day_of_year"])
        start, end = _from_decimal_years(np.floor(year)), _from_decimal_years(np.floor(year) + 1)
        times = start + span((day - 1) * _DAY)
        bad = (times < start) | (times >= end)
        rows.refuse_any(roles["day_of_year"], bad, "is not a day of that year, counted from 1.")
        return times
    if (year % 1 > 0).any():
        return _from_decimal_years(year)
    if {"day", "hour", "time"} & set(roles):
        raise InputError(
            f"{rows.source} has years but no months. Name the 'month' or the 'day_of_year' in columns=."
        )
    rows.warn_of(np.isfinite(year).sum(), "only a year, and each is put at 1 January.")
    return _from_decimal_years(year)
