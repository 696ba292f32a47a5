"""Calendar dates from their three fields, in an order that the values have to settle."""

import datetime

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from structdca.io.catalogs.rows import Rows
from structdca.io.coordinates import Floats

Times = NDArray[np.datetime64]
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


def date_field(text: pa.Array) -> tuple[Floats, Mask, Mask]:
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


def days_in_order(rows: Rows, name: str, parts: list[pa.Array], known: Mask, order: str | None) -> Times:
    """Try each order of year, month and day, and accept the dates only if one reading fits them all."""
    values, named, long = zip(*map(date_field, parts), strict=True)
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
        days, bad, julian = calendar(np.where(short, full_years(year), year), month, day)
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
    report_dates(rows, julian, short)
    return days


def span(microseconds: Floats) -> NDArray[np.timedelta64]:
    spans = np.nan_to_num(microseconds).round().astype(np.int64).astype("m8[us]")
    spans[np.isnan(microseconds)] = np.timedelta64("NaT", "us")
    return spans


def full_years(years: Floats) -> Floats:
    this_year = datetime.date.today().year
    return this_year - (this_year - years) % 100


def calendar(year: Floats, month: Floats, day: Floats) -> tuple[Times, Mask, Mask]:
    """Midnight of each date, the dates that do not exist, and those that only the Julian calendar has."""
    bad = ~((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (np.abs(year) <= 9999))
    bad |= (month % 1 > 0) | (day % 1 > 0)
    months = np.where(bad, 0, (year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(bad, 0, day - 1).astype(np.int64)
    overflow = days.astype("M8[M]") != months
    julian = overflow & (month == 2) & (day == 29) & (year % 100 == 0) & (year <= 1900)
    days[bad] = np.datetime64("NaT", "D")
    return days.astype("M8[us]"), bad | (overflow & ~julian), julian


def report_dates(rows: Rows, julian: Mask, short: Mask) -> None:
    rows.warn_of(julian.sum(), "a 29 February of the Julian calendar, which is read as 1 March.")
    rows.warn_of(short.sum(), "a two-digit year, which is placed in the last hundred years.")
