"""Times of day that stand apart from their dates, in one column or in several."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from structdca.errors import InputError, listing
from structdca.io.catalogs.columns import words
from structdca.io.catalogs.dates import Times, span
from structdca.io.catalogs.rows import Rows, as_text, is_text, mask_of, plain_numbers
from structdca.io.coordinates import Floats

# Each part's length in seconds, its greatest value, and the unit that it divides.
_PARTS = {"hour": (3600, 24, "D"), "minute": (60, 60, "h"), "second": (1, 61, "m")}
_PARTS_OF_A_SECOND = {"millisecond": (1e-3, 999, "s")}
# 09 46 12.5, 09.46.12, 09-46-12 and 09h46m12.5s.
LOOSE_CLOCK = r"(\d{1,2})(?:h\s*|[.\-]|\s+|:\s*)(\d{1,2})(?:m\s*|[.\-]|\s+|:\s*)(\d{1,2}(?:[.,]\d*)?)s?"


def find_clock(rows: Rows, roles: dict[str, str]) -> str | None:
    """The column that holds whole times of day, which is rewritten with colons. `roles` is kept in step."""
    dated = "date" in roles or {"year", "month", "day"} <= set(roles) or {"year", "day_of_year"} <= set(roles)
    if "time" not in roles:
        if not (dated and "hour" in roles and _is_clock(rows.columns[roles["hour"]])):
            return None
        roles["time"] = roles.pop("hour")
    name = roles["time"]
    if dated and "hour" not in roles:
        rows.columns[name] = _with_colons(rows, name, "second" in roles)
    if not _is_clock(rows.columns[name]):
        return None
    if not dated:
        rows.refuse(
            name,
            mask_of(as_text(rows.columns[name]).is_valid()),
            "has no date. A spreadsheet may have cut the times down to what its cells showed. "
            "Export them in full, or name the date's column with columns={'date': ...}.",
        )
    for other in _unused(rows, roles):
        if _mostly(rows.columns[other], r"(?i)^[ap]\.?m\.?$"):
            halves = as_text(rows.columns[name]), as_text(rows.columns[other]).fill_null("")
            rows.columns[name] = pc.binary_join_element_wise(*halves, " ")
    return name


def adopt_unnamed_clock(rows: Rows, roles: dict[str, str]) -> bool:
    """For a table of bare dates, take the time of day from columns that only their values give away."""
    if {"time", "hour"} & set(roles):
        return False
    found = {}
    if len(clocks := [name for name in _unused(rows, roles) if _is_clock(rows.columns[name])]) == 1:
        found = {"time": clocks[0]}
    elif len(following := _after(rows, roles, "date", "year", "month", "day", "day_of_year")[:3]) == 3:
        parts = dict(zip(_PARTS, following, strict=True))
        if all(_could_be(rows, roles, role, name) for role, name in parts.items()):
            found = parts
    if found:
        roles.update(found)
        rows.warn(
            f"the time of day is taken from {listing(found.values())}. Pass columns={found} to confirm."
        )
    return bool(found)


def with_parts(rows: Rows, roles: dict[str, str], times: Times) -> Times:
    """Add each of the hour, minute, second and millisecond that has a column, unless the times hold it."""
    known = ~np.isnat(times)
    total, untimed = np.zeros(len(rows)), np.zeros(len(rows), bool)
    for role, (seconds, most, unit) in (_PARTS | _PARTS_OF_A_SECOND).items():
        if role not in roles or not are_whole(times, unit):
            continue
        values = rows.numbers(name := roles[role])
        if role == "hour":
            report_untimed(rows, untimed := np.isnan(values) & known)
        elif role != "millisecond":
            blank = np.isnan(values) & known & ~untimed
            rows.warn_of(blank.sum(), f"no {role} in column {name!r}, which is read as 0.")
        if role == "second":
            check_seconds(rows, name, values)
        elif (bad := (values < 0) | (values > most) | ((values % 1 > 0) & (role == "millisecond"))).any():
            rows.refuse(name, bad, f"is out of range for the {role}.")
        total += np.nan_to_num(values) * seconds
    return times + span(total * 1e6)


def are_whole(times: Times, unit: str) -> bool:
    # The first few settle nearly every catalog, and spare converting the rest.
    return not any((some > some.astype(f"M8[{unit}]")).any() for some in (times[:20], times))


def check_seconds(rows: Rows, name: str, seconds: Floats) -> None:
    """Location programs shift an origin time without carrying into the minute."""
    rows.refuse_any(name, (seconds <= -60) | (seconds >= 120), "is out of range for the second.")
    beyond = (seconds < 0) | (seconds >= 61)
    rows.warn_of(beyond.sum(), f"seconds outside 0 to 60 in column {name!r}, which carry into the minute.")


def report_untimed(rows: Rows, untimed: np.ndarray) -> None:
    rows.warn_of(untimed.sum(), "a date but no time of day, which is read as midnight.")


def report_missing_parts(rows: Rows, roles: dict[str, str], times: Times) -> None:
    """For dates whose time of day has no column of its own: say which part of it was not found."""
    if "hour" not in roles:
        if lesser := [roles[role] for role in ("minute", "second") if role in roles]:
            raise InputError(
                f"{rows.source} has {listing(lesser)}, but no hours among {listing(rows.columns, 30)}. "
                "Name them with columns={'hour': ...}, or a whole time of day with columns={'time': ...}."
            )
        rows.warn(
            "no time of day was found, so each event is put at midnight. If a column holds it, "
            "name it with columns={'time': ...}."
        )
    elif "minute" not in roles and ("second" in roles or are_whole(times, "h")):
        rows.warn("hours were found, but no minutes. If a column holds them, pass columns={'minute': ...}.")
    elif "minute" in roles and "second" not in roles:
        for name in _after(rows, roles, "minute")[:1]:
            if _could_be(rows, roles, "second", name):
                rows.warn(
                    f"the times have no seconds. If {name!r} holds them, pass columns={{'second': {name!r}}}."
                )


def _unused(rows: Rows, roles: dict[str, str]) -> list[str]:
    return [name for name in rows.columns if name not in roles.values()]


def _after(rows: Rows, roles: dict[str, str], *earlier: str) -> list[str]:
    names = list(rows.columns)
    return names[max(names.index(roles[role]) for role in earlier if role in roles) + 1 :]


def _could_be(rows: Rows, roles: dict[str, str], role: str, name: str) -> bool:
    if roles.get(role) != name and (role in roles or name in roles.values()):
        return False
    values, unread = rows.parse(as_text(rows.columns[name][:1000]))
    values = values[~np.isnan(values)]
    fitting = (values >= 0) & (values <= _PARTS[role][1]) & ((values % 1 == 0) | (role == "second"))
    return bool(not unread.any() and values.any() and fitting.all())


def _mostly(values: pa.Array, pattern: str) -> bool:
    sample = as_text(values.drop_null()[:1000]).drop_null()
    return len(sample) > 0 and mask_of(pc.match_substring_regex(sample, pattern)).mean() > 0.5


def _is_clock(values: pa.Array) -> bool:
    """Whether a column holds times of day with no date."""
    return _mostly(values, r"^\d{1,2}:\s?\d")


def _with_colons(rows: Rows, name: str, has_seconds: bool) -> pa.Array:
    """Times of day written in any other way: with blanks, as hhmmss or hhmm, or as a fraction of a day."""
    column = rows.columns[name]
    if not (is_text(column) or pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        return column
    text = as_text(column)
    numbers = plain_numbers(pc.replace_substring(text, ",", "."))
    if numbers is None:
        if not _mostly(text, rf"^({LOOSE_CLOCK}|\d{{1,2}}h\d\d)$"):
            return column
        text = pc.replace_substring_regex(text, f"^{LOOSE_CLOCK}$", r"\1:\2:\3")
        return pc.replace_substring_regex(text, r"^(\d{1,2})h(\d\d)$", r"\1:\2")
    if np.isnan(numbers).all():
        return pa.nulls(len(rows), pa.string())
    if words(name) == ["hhmmsscc"]:
        numbers = numbers / 100
    low, high, whole = np.nanmin(numbers), np.nanmax(numbers), not (numbers % 1 > 0).any()
    six_digits = high > 2400 or mask_of(pc.match_substring_regex(text, r"^\d{5}")).any()
    says_minutes = bool(re.match(r"h[hr]m(m|n|in?)(?!s)", "".join(words(name)).removeprefix("time")))
    if low < 0 or high >= 240_000:
        return column
    if high < 1 and not whole:
        seconds = np.round(numbers * 86_400, 3)
    elif six_digits:
        overflow = numbers % 100 >= 61
        # A count of some other kind has 61 to 99 as its last digits two times in five.
        bad = (numbers // 100 % 100 >= 60) | (overflow & (overflow.sum() > 1 + len(rows) / 20))
        rows.refuse_any(name, bad, "is not a time of day as hhmmss. Name another with columns={'time': ...}.")
        check_seconds(rows, name, numbers % 100)
        seconds = numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
    elif whole and (says_minutes or high > 24):
        bad = numbers % 100 >= 60
        rows.refuse_any(name, bad, "is not a time of day as hhmm. Name another with columns={'time': ...}.")
        if not (says_minutes or has_seconds):
            rows.warn(f"column {name!r} holds numbers up to {high:.0f}, which are read as hours and minutes.")
        seconds = numbers // 100 * 3600 + numbers % 100 * 60
    else:
        return column
    hours, rest = np.divmod(np.round(seconds * 1e6), 3600e6)
    within = pc.utf8_slice_codeunits(pa.array(np.datetime64(0, "us") + span(rest)).cast(pa.string()), 14)
    return pc.binary_join_element_wise(pa.array(hours, from_pandas=True).cast(pa.string()), within, ":")
