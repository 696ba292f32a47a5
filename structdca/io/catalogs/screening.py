"""Rows that should not count as earthquakes: stray lines, other kinds of event, and repeats."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from structdca.errors import InputError
from structdca.io.catalogs.rows import Rows, as_text, is_text, mask_of

# QuakeML's event types and SCEDC's codes. Types not listed are kept, since a column
# named "type" may as well say "aftershock" or "volcano-tectonic".
_NOT_EARTHQUAKES = (
    r"blast|explosion|quarry|collapse|sonic|boom|slide|avalanche|crash|meteor|thunder|ice quake|road cut|"
    r"acoustic noise|debris|rock fall|eruption|not existing|not locatable|duplicate|other event|"
    r"^(qb|ex|nt|sn|sh|th|bc|ls|rs|mi|ot)$"
)
# Agencies revise an origin time by seconds. Rows further apart are different events that share an id.
_SAME_EVENT = np.timedelta64(60, "s")


def blank_rows(rows: Rows) -> NDArray[np.bool_]:
    """Rows of empty cells, which spreadsheets leave behind."""
    blank = np.ones(len(rows), bool)
    for values in rows.columns.values():
        if blank.any():
            some = values if blank.all() else values.filter(pa.array(blank))
            blank[blank.copy()] = ~mask_of(
                pc.not_equal(pc.utf8_trim_whitespace(some), "") if is_text(some) else some.is_valid()
            )
    return blank


def not_events(rows: Rows, roles: dict[str, str]) -> dict[str, NDArray[np.bool_]]:
    """Headers repeated where files were joined, rows of units or totals, and rows that were commented out."""
    if "latitude" not in roles or not is_text(latitudes := rows.columns[roles["latitude"]]):
        return {}
    name = roles["latitude"].strip()
    heading = mask_of(pc.equal(pc.utf8_trim_whitespace(latitudes), name))
    heading[:1] |= mask_of(pc.match_substring_regex(latitudes[:1], r"(?i)^\W*(deg\D*|°\D*)$"))
    first = next(iter(rows.columns.values())).cast(pa.string())
    comment = mask_of(pc.match_substring_regex(first, r"^#($|[^A-Z]|[A-Z].*[^!?A]$)"))
    totals = np.zeros(len(rows), bool)
    totals[-3:] = mask_of(pc.match_substring_regex(first[-3:], r"(?i)^\s*(totals?|sum|mean|average):?\s*$"))
    return {
        "a heading": heading,
        "totals": totals,
        # Where most rows start so, the mark is part of a label such as "#12".
        "a comment mark": comment & (comment.sum() <= len(rows) / 2),
    }


def repeated(rows: Rows, roles: dict[str, str], times: NDArray[np.datetime64]) -> NDArray[np.bool_]:
    ids = as_text(rows.columns[roles["event_id"]])
    if "catalog_id" in rows.columns:
        catalog = as_text(rows.columns["catalog_id"]).fill_null("")
        if (count := len(catalog.unique())) > 1:
            rows.warn(f"it holds {count:,} catalogs, which are all read. Choose one by its catalog_id.")
            ids = pc.binary_join_element_wise(catalog, ids, "/")
    updated = rows.columns[roles["updated"]].cast(pa.string()) if "updated" in roles else None
    superseded, reused = _superseded(ids, times, updated)
    rows.warn_of(reused, "the id of an event at another time. Each is kept as a separate event.")
    return superseded


def as_event_types(given: str | Iterable[str] | None) -> list[str] | None:
    if given is None:
        return None
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"event_types= must be 'all', or names such as ['earthquake'], not {given!r}.")
    return names


def unwanted_types(types: pa.Array, wanted: list[str] | None) -> dict[str, NDArray[np.bool_]]:
    """For each event type to be left out, the rows that have it."""
    coded = _plain(types.fill_null("")).dictionary_encode()
    if wanted is None:
        unwanted = pc.match_substring_regex(coded.dictionary, _NOT_EARTHQUAKES)
    else:
        unwanted = pc.invert(pc.is_in(coded.dictionary, _plain(pa.array(wanted))))
    index = coded.indices.to_numpy()
    codes = np.flatnonzero(mask_of(unwanted))
    if len(codes) > 20:
        return {"another type": np.isin(index, codes)}
    return {f"type {coded.dictionary[code].as_py()!r}": index == code for code in codes}


def _plain(types: pa.Array) -> pa.Array:
    return pc.replace_substring(pc.utf8_lower(types), "_", " ")


def _superseded(
    ids: pa.Array, times: NDArray[np.datetime64], updated: pa.Array | None
) -> tuple[NDArray[np.bool_], int]:
    """The rows that another version of the same event supersedes, and how many other rows reuse an id."""
    superseded = np.zeros(len(ids), bool)
    coded = ids.dictionary_encode()
    if len(coded.dictionary) == len(ids) - ids.null_count:
        return superseded, 0
    # An id that a spreadsheet has rounded to 3.84E+07, or a filler, no longer names one event.
    void = mask_of(pc.match_substring_regex(ids, r"^(\d([.,]\d+)?[eE]\+\d+|0|-1)$")) | ~mask_of(
        ids.is_valid()
    )
    codes = coded.indices.fill_null(0).to_numpy()
    shared = np.flatnonzero(~void & (np.bincount(codes, ~void)[codes] > 1))
    shared = shared[np.lexsort((times[shared], codes[shared]))]
    same_id = np.diff(codes[shared], prepend=-1) == 0
    same_event = same_id & ~(np.diff(times[shared], prepend=times[shared][:1]) > _SAME_EVENT)
    event = np.cumsum(~same_event)
    age = np.zeros(len(shared))
    if updated is not None:
        age = pc.rank(updated.take(shared).fill_null(""), tiebreaker="dense").to_numpy()
    order = np.lexsort((shared, age, event))
    superseded[shared[order][:-1][np.diff(event[order]) == 0]] = True
    return superseded, int((same_id & ~same_event).sum())


def count_identical(times: NDArray[np.datetime64], *values: NDArray[np.float64]) -> int:
    """How many rows, given in time order, have the time, place and magnitude of another."""
    tied = times[1:] == times[:-1]
    if not tied.any():
        return 0
    rows = np.flatnonzero(np.append(tied, False) | np.insert(tied, 0, False))
    table = pa.table([times[rows], *(column[rows] for column in values)], [*"abcdef"][: len(values) + 1])
    return len(rows) - table.group_by(table.column_names).aggregate([]).num_rows
