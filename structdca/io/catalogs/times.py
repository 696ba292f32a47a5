"""Origin times from text, numbers or separate fields, at microsecond resolution for any year."""

import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from structdca.errors import InputError, listing
from structdca.io.catalogs.columns import DATE_PARTS, words
from structdca.io.catalogs.rows import Rows, as_text, is_text, mask_of, plain_numbers
from structdca.io.catalogs.zones import offset_minutes, to_utc

Times = NDArray[np.datetime64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

DATE_ORDERS = ("ymd", "dmy", "mdy")
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d{1,2})(?::(?P<second>\d{1,2}(?:[.,]\d*)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
)
_STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. ]+(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+"
    rf"(?P<c>\d{{1,4}})(?:(?:t|[\s,_-]+|,? at ){_CLOCK})?\s*(?P<zone>\(?[a-z]*\s*(?:[+-][\d:]+)?\)?)$"
)
_PACKED = r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d):?(\d\d):?(\d\d(?:\.\d*)?)?(z?)$"
_PACKED_CLOCK = r"^(\d\d)(\d\d)(\d\d(?:\.\d*)?)$"
_DAY = 86_400e6


def read_times(rows: Rows, roles: dict[str, str], order: str | None, zone: datetime.tzinfo | None) -> Times:
    """UTC times, NaT where a row has none."""
    stamps = [roles[role] for role in ("date", "time") if role in roles]
    if len(stamps) == 2:
        clock = pc.replace_substring_regex(as_text(rows.columns[stamps[1]]), _PACKED_CLOCK, r"\1:\2:\3")
        if _is_clock(clock):
            rows.columns[stamps[1]] = clock
        else:
            stamps = stamps[1:] if clock.null_count < len(clock) else stamps[:1]
    has_date = bool(stamps) and not _is_clock(rows.columns[stamps[0]])
    has_parts = all(role in roles for role in DATE_PARTS[:3])
    if has_parts and has_date and plain_numbers(rows.columns[stamps[0]]) is not None:
        has_date, stamps = False, []
    if has_date:
        times, zoned = _from_stamps(rows, stamps, order)
        if stamps == [roles.get("date")] and "hour" in roles:
            times = times + _clock_from_parts(rows, roles)
    elif "year" in roles:
        times, zoned = _from_parts(rows, roles), np.zeros(len(rows), bool)
        if stamps:
            days = pa.array(times.astype("M8[D]")).cast(pa.string())
            times, zoned = _from_text(rows, stamps[0], _joined(days, rows.columns[stamps[0]]), "ymd")
    elif stamps:
        rows.refuse(
            stamps[0],
            mask_of(as_text(rows.columns[stamps[0]]).is_valid()),
            "has no date. A spreadsheet may have cut the times down to what its cells showed. "
            "Export them in full, or name the date's column with columns={'date': ...}.",
        )
    else:
        raise InputError(
            f"{rows.source}: no column of times is among {listing(rows.columns, 30)}. Name it with "
            "columns={'time': ...}, or pass columns={'time': None} if there is none."
        )
    unmarked = ~zoned & ~np.isnat(times)
    label = [word for name in stamps for word in words(name)]
    if zone is None and "jst" in label:
        zone = datetime.timezone(datetime.timedelta(hours=9))
    if zone is not None:
        times[unmarked] = to_utc(times[unmarked], zone, rows)
    elif unmarked.any() and not rows.utc and not {"utc", "gmt", "ut"} & set(label):
        rows.warn(
            f"{unmarked.sum():,} times state no zone, and are read as UTC. Pass timezone='UTC' to confirm "
            "this, or a zone such as timezone='Europe/Rome' if they are local."
        )
    return times


def _is_clock(values: pa.Array) -> bool:
    """Whether a column holds times of day with no date."""
    sample = as_text(values.drop_null()[:1000]).drop_null()
    return len(sample) > 0 and mask_of(pc.match_substring_regex(sample, r"^\d{1,2}:\d")).mean() > 0.5


def _joined(date: pa.Array, clock: pa.Array) -> pa.Array:
    # A spreadsheet gives a date cell a time of midnight.
    date = pc.replace_substring_regex(as_text(date), r"[ T]00:00(:00(\.0*)?)?$", "")
    return pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(date, as_text(clock).fill_null(""), " "))


def _from_stamps(rows: Rows, names: list[str], order: str | None) -> tuple[Times, Mask]:
    """Times, and whether each stated its own zone."""
    values = rows.columns[names[0]]
    if len(names) == 2:
        return _from_text(rows, names[0], _joined(values, rows.columns[names[1]]), order)
    if pa.types.is_timestamp(values.type):
        times = values.to_numpy(zero_copy_only=False).astype("M8[us]")
        return times, np.full(len(rows), values.type.tz is not None)
    if is_text(values) and (iso := _from_iso(values)):
        return iso
    text = as_text(values)
    numbers = plain_numbers(pc.replace_substring(text, ",", ".") if rows.decimal_comma else text)
    if numbers is not None and (found := _from_numbers(rows, names[0], numbers, text)):
        return found
    return _from_text(rows, names[0], text, order)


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


def _span(microseconds: Floats) -> NDArray[np.timedelta64]:
    span = np.nan_to_num(microseconds).round().astype(np.int64).astype("m8[us]")
    span[np.isnan(microseconds)] = np.timedelta64("NaT")
    return span


def _counted(microseconds: Floats) -> Times:
    return np.datetime64(0, "us") + _span(microseconds)


def _from_decimal_years(years: Floats) -> Times:
    whole = np.floor(np.nan_to_num(years))
    start, end = ((whole - 1970 + step).astype(np.int64).astype("M8[Y]").astype("M8[us]") for step in (0, 1))
    return start + _span(np.round((years - whole) * (end - start).astype(float), -3))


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
    if (bad := known & ~mask_of(found.is_valid())).any():
        rows.refuse(name, bad, "is not a date and time, such as 2019-07-06T03:19:53Z.")
    fields = dict(zip((field.name for field in found.type), found.flatten(), strict=True))
    hour, minute, second = (
        np.nan_to_num(plain_numbers(pc.replace_substring(fields[part], ",", ".")))  # type: ignore[arg-type]
        for part in DATE_PARTS[3:]
    )
    half_day = mask_of(pc.not_equal(fields["half"], "")) & (hour <= 12)
    hour = np.where(half_day, hour % 12 + 12 * mask_of(pc.equal(fields["half"], "p")), hour)
    if (bad := (hour > 24) | (minute > 60) | (second >= 61)).any():
        rows.refuse(name, bad, "is not a time of day.")
    markers = fields["zone"].fill_null("").dictionary_encode()
    offsets = [offset_minutes(marker) if marker else 0 for marker in markers.dictionary.to_pylist()]
    offset = np.array(offsets, float)[markers.indices.to_numpy()]
    if np.isnan(offset).any():
        rows.refuse(name, np.isnan(offset), "has a zone that is unknown or ambiguous. Write it as +09:00.")
    days = _days_in_order(rows, name, [fields[part] for part in "abc"], known, order)
    clock = _span(((hour * 60 + minute - offset) * 60 + second) * 1e6)
    return days + clock, mask_of(pc.not_equal(fields["zone"], ""))


def _date_field(text: pa.Array) -> tuple[Floats, Mask, Mask]:
    """One of a date's three fields: its value, whether it is a month's name, and whether it is long."""

    def value(word: str) -> float:
        if word.isdigit():
            return int(word)
        return next((i for i, month in enumerate(_MONTHS, 1) if word and month.startswith(word)), np.nan)

    coded = text.fill_null("").dictionary_encode()
    kinds, index = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    named = np.array([word.isalpha() for word in kinds], bool)
    long = np.array([word.isdigit() and len(word) > 2 for word in kinds], bool)
    return np.array([value(word) for word in kinds], float)[index], named[index], long[index]


def _days_in_order(rows: Rows, name: str, parts: list[pa.Array], known: Mask, order: str | None) -> Times:
    """Try each order of year, month and day, and accept the dates only if one reading fits them all."""
    values, named, long = zip(*map(_date_field, parts), strict=True)
    readings = {}
    for candidate in [order] if order else DATE_ORDERS:
        # A leading full year, or a month's name, settles its own row whatever the order of the rest.
        spelled = "dmy" if order != "ymd" and (order or long[2].any() or candidate != "ymd") else "ymd"
        where = [
            np.select(
                [long[0], named[0], named[1]],
                ["ymd".index(part), "mdy".index(part), spelled.index(part)],
                candidate.index(part),
            )
            for part in "ymd"
        ]
        year, month, day = (np.choose(place, values) for place in where)
        short = known & ~np.choose(where[0], long)
        days, bad, julian = _calendar(np.where(short, _full_years(year), year), month, day)
        bad |= np.choose(where[0], named) | np.choose(where[2], named) | np.isnan(year)
        readings[candidate] = days, bad & known, julian, short
    fitting = [candidate for candidate, reading in readings.items() if not reading[1].any()]
    if not fitting:
        bad = min((reading[1] for reading in readings.values()), key=np.count_nonzero)
        stated = f"in date_order={order!r}" if order else "in the order that the other rows have"
        rows.refuse(name, bad, f"is not a date {stated}.")
    days, _, julian, short = readings[fitting[0]]
    for other in fitting[1:]:
        if (differ := known & (readings[other][0] != days)).any():
            choices = " or ".join(f"date_order={candidate!r}" for candidate in fitting)
            rows.refuse(name, differ, f"leaves the order of day and month ambiguous. Pass {choices}.")
    _report_dates(rows, julian, short)
    return days


def _full_years(years: Floats) -> Floats:
    this_year = datetime.date.today().year
    return this_year - (this_year - years) % 100


def _calendar(year: Floats, month: Floats, day: Floats) -> tuple[Times, Mask, Mask]:
    """Midnight of each date, the dates that do not exist, and those that only the Julian calendar has."""
    bad = ~((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (np.abs(year) <= 9999))
    bad |= (month % 1 > 0) | (day % 1 > 0)
    months = np.where(bad, 0, (year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(bad, 0, day - 1).astype(np.int64)
    overflow = days.astype("M8[M]") != months
    julian = overflow & (month == 2) & (day == 29) & (year % 100 == 0) & (year <= 1900)
    days[bad] = np.datetime64("NaT")
    return days.astype("M8[us]"), bad | (overflow & ~julian), julian


def _report_dates(rows: Rows, julian: Mask, short: Mask) -> None:
    if julian.any():
        rows.warn(f"{julian.sum():,} dates are a 29 February of the Julian calendar, and become 1 March.")
    if short.any():
        rows.warn(f"{short.sum():,} years have two digits, and are placed in the last hundred years.")


def _from_parts(rows: Rows, roles: dict[str, str]) -> Times:
    """Times from separate fields. A missing month or day counts as the first."""
    year = rows.numbers(roles["year"])
    known = ~np.isnan(year)
    if "month" not in roles:
        if "day" in roles:
            raise InputError(f"{rows.source} has days but no months. Pass columns={{'month': ...}}.")
        return _from_decimal_years(year)
    month = plain_numbers(rows.columns[roles["month"]])
    if month is None:
        text = pc.utf8_lower(as_text(rows.columns[roles["month"]]))
        month, named, _ = _date_field(text)
        if not named.any() or np.isnan(month[named]).any():
            month = rows.numbers(roles["month"])
    day = rows.numbers(roles["day"]) if "day" in roles else np.full(len(rows), np.nan)
    if (vague := known & ~((month > 0) & (day > 0))).any():
        rows.warn(f"{vague.sum():,} dates lack a month or a day, and are put at the start of their period.")
    month, day = (np.where(np.nan_to_num(part) == 0, 1, part) for part in (month, day))
    # A decimal year that was rounded can land on the wrong side of New Year.
    decimal = (year % 1 > 0).any()
    year = np.round(year - (month - 0.5) / 12) if decimal and (year % 1 > 0).mean() > 0.5 else np.floor(year)
    short = known & (year[known].max(initial=0) < 100)
    days, bad, julian = _calendar(np.where(short, _full_years(year), year), month, day)
    if (bad := bad & known).any():
        first = bad.argmax()
        rows.refuse(roles["year"], bad, f"with month {month[first]:g} and day {day[first]:g}, is not a date.")
    _report_dates(rows, julian, short)
    return days + _clock_from_parts(rows, roles)


def _clock_from_parts(rows: Rows, roles: dict[str, str]) -> NDArray[np.timedelta64]:
    total = np.zeros(len(rows))
    for role, seconds, most in (("hour", 3600, 24), ("minute", 60, 60), ("second", 1, 61)):
        if role in roles:
            values = np.nan_to_num(rows.numbers(roles[role]))
            if (bad := (values < 0) | (values > most)).any():
                rows.refuse(roles[role], bad, f"is out of range for the {role}.")
            total += values * seconds
    return _span(total * 1e6)
