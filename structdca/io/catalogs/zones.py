"""Clock times in a stated zone, turned into UTC."""

import datetime
import re
import zoneinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structdca.errors import InputError
from structdca.io.catalogs.rows import Rows

# Abbreviations such as CST and IST are left out: each names several zones.
_HOURS = {
    **dict.fromkeys(["z", "utc", "gmt", "ut"], 0),
    **{"jst": 9, "nzst": 12, "nzdt": 13, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "pdt": -7, "hst": -10},
}


def offset_minutes(text: str) -> int | None:
    """The offset that a marker such as Z, +09:00 or UTC-8 states."""
    text = text.strip("() ").lower().replace("−", "-")
    if text in _HOURS:
        return 60 * _HOURS[text]
    found = re.fullmatch(r"(?:utc|gmt)?\s*([+-])(\d{1,2}?)(?::?([0-5]\d))?", text)
    if not found or int(found[2]) > 14:
        return None
    return (60 * int(found[2]) + int(found[3] or 0)) * (1 if found[1] == "+" else -1)


def as_zone(timezone: str | datetime.tzinfo) -> datetime.tzinfo:
    if isinstance(timezone, datetime.tzinfo):
        return timezone
    name = str(timezone)
    # As a zone, CET has summer time, and as a marker on one value it does not.
    if name not in ("CET", "EET") and (minutes := offset_minutes(name)) is not None:
        return datetime.timezone(datetime.timedelta(minutes=minutes))
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"timezone={timezone!r} is not known. "
            "Give a name such as 'Europe/Rome' or 'UTC', or an offset such as '+09:00'."
        ) from None


def heading_zone(heading: str) -> datetime.tzinfo | None:
    """The zone that a heading such as "Time (UTC+8)" or "time_JST" states."""
    for marker in re.findall(r"(?:utc|gmt)\s*[-+−]\d[\d:]*|[a-z]+", heading.lower()):
        if marker != "z" and offset_minutes(marker) is not None:
            return as_zone(marker.upper())
    return None


def to_utc(clock: NDArray[np.datetime64], zone: datetime.tzinfo, rows: Rows) -> NDArray[np.datetime64]:
    """Convert clock times, and count those that a change of the clocks leaves in doubt."""
    if (fixed := zone.utcoffset(None)) is not None:
        return clock - np.timedelta64(fixed)
    # Zones had no rules before 1800, and pandas cannot convert times before 1677.
    early = np.datetime64("1800-01-01", "us")
    shift = np.where(clock < early, clock - early, np.timedelta64(0, "us"))
    local = pd.DatetimeIndex(clock - shift)
    first, second = (
        local.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy(copy=True)
        for summer in (True, False)
    )
    skipped = np.isnat(first) & ~np.isnat(clock)
    if skipped.any():
        raise InputError(
            f"{rows.source}: {local[skipped][0]} does not exist in {zone}, whose clocks skipped that hour. "
            "Check timezone=: the times may be UTC, or keep one offset all year."
        )
    rows.warn_of(
        (second > first).sum(),
        f"a time in an hour that the clocks of {zone} ran through twice. "
        "It is read as the first pass, and may be an hour early.",
    )
    return first + shift
