"""Spans of time such as "6h", and moments given either as such a span or as a time."""

from __future__ import annotations

import re
from datetime import timedelta, tzinfo
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from structdca.errors import InputError
from structdca.spatial.events import as_time

Span: TypeAlias = str | timedelta | np.timedelta64

INSTANT = timedelta(microseconds=1)
DAY = timedelta(days=1)
_SPAN = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(min|h|d|w)(?:(?:ute|our|r|ay|eek)s?)?\s*", re.IGNORECASE)
_UNITS = {"min": "minutes", "h": "hours", "d": "days", "w": "weeks"}


def is_span(value: object) -> bool:
    return isinstance(value, timedelta | np.timedelta64) or bool(_SPAN.fullmatch(str(value)))


def as_span(value: object, name: str) -> timedelta:
    try:
        if isinstance(value, timedelta | np.timedelta64) and not pd.isna(value):
            return pd.Timedelta(value)
        if isinstance(value, str) and (match := _SPAN.fullmatch(value)):
            return timedelta(**{_UNITS[match[2].lower()]: float(match[1])})
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{name}= takes spans such as 90min, 6h, 1d or 2w, not {value!r}.")


def as_moment(value: object, origin: Any, name: str) -> pd.Timestamp:
    """A time, or a span after `origin`."""
    try:
        return origin + as_span(value, name) if is_span(value) else as_time(value, name)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{name}= takes spans such as 90min, 6h, 1d or 2w, "
            f"or times such as 2019-07-07T00:00Z, not {value!r}."
        ) from error


def in_zone(moment: str, zone: tzinfo | None, name: str) -> str:
    """A moment that means the same anywhere: a span as it is, or a time with its offset."""
    if zone is None or is_span(moment):
        return moment
    as_moment(moment, None, name)  # Its refusal names both forms.
    return as_time(moment, name, zone).tz_convert(zone).isoformat()


def in_words(days: float) -> str:
    """A span in the largest unit that suits it.

    >>> in_words(7), in_words(0.25), in_words(1)
    ('7 days', '6 hours', '1 day')
    """
    number, unit = (days, "day") if days > 0.999 else (24 * days, "hour")
    if number < 0.999:
        number, unit = 60 * number, "minute"
    text = f"{number:,.0f}" if number >= 100 else f"{number:.3g}" if number % 0.25 == 0 else f"{number:.2g}"
    return f"{text} {unit}{'' if text == '1' else 's'}"
