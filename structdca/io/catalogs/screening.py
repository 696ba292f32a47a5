"""Rows that should not count as earthquakes: other kinds of event, and repeats."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from structdca.errors import InputError
from structdca.io.catalogs.rows import mask_of

# QuakeML's event types and SCEDC's codes. Types not listed are kept, since a column
# named "type" may as well say "aftershock" or "volcano-tectonic".
_NOT_EARTHQUAKES = (
    r"blast|explosion|quarry|collapse|sonic|boom|slide|avalanche|crash|meteor|thunder|ice quake|road cut|"
    r"acoustic noise|debris|rock fall|eruption|not existing|not locatable|duplicate|other event|"
    r"^(qb|ex|nt|sn|sh|th|bc|ls|rs|mi|ot)$"
)
# Agencies revise an origin time by seconds. Rows further apart are different events that share an id.
_SAME_EVENT = np.timedelta64(60, "s")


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


def repeats(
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
