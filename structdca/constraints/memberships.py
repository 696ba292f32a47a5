"""Named sets of members, from the forms in which users hold them."""

from collections.abc import Hashable, Mapping
from itertools import chain
from os import PathLike
from typing import Any

import numpy as np

from structdca.constraints.matching import Matches, is_collection, match_members
from structdca.errors import InputError, listing, quote, warn
from structdca.labels import Features, is_a, numbered_apart


def is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or is_a(value, "pandas.api.typing", "NAType") or value != value


def _table_pairs(table: Any, what: str) -> list[tuple[Any, Any]]:
    if table.shape[1] != 2:
        raise InputError(
            f"{what} takes a table of two columns, the set and then the member, not {listing(table.columns)}."
        )
    names, members = table.iloc[:, 0], table.iloc[:, 1]
    nameless = names.isna().to_numpy() & members.notna().to_numpy()
    if nameless.any():
        raise InputError(f"{what}: the table gives no set for the members {listing(members[nameless])}.")
    rows = [row for row in zip(names.tolist(), members.tolist(), strict=True) if not is_missing(row[0])]
    if all(is_collection(member) for _, member in rows):
        return rows
    gathered: dict[Any, list[Any]] = {}
    for name, member in rows:
        gathered.setdefault(name, []).append(member)
    return list(gathered.items())


def _pairs(sets: Any, what: str) -> list[tuple[Any, Any]]:
    if is_a(sets, "pandas", "DataFrame"):
        return _table_pairs(sets, what)
    if isinstance(sets, Mapping) or is_a(sets, "pandas", "Series"):
        return list(sets.items())
    if not is_collection(sets):
        hint = (
            " Read a file first, with read_gmt or read_membership."
            if isinstance(sets, str | PathLike)
            else ""
        )
        raise InputError(f"{what} takes a dict from set names to members, not {type(sets).__name__}.{hint}")
    items = list(sets)
    if all(isinstance(item, tuple | list) and len(item) == 2 and is_collection(item[1]) for item in items):
        return [(name, members) for name, members in items]
    return list(enumerate(items))


def _distinct_members(name: Any, members: Any, what: str) -> list[Any]:
    if not is_collection(members):
        raise InputError(
            f"{what}: the set {quote(name)} is {quote(members)}, not a list of members. "
            "For one label per feature, use Groups."
        )
    if isinstance(members, set | frozenset):
        members = sorted(members, key=str)
    members = members.tolist() if hasattr(members, "tolist") else list(members)
    if {bool, np.bool_} & set(map(type, members)):
        raise InputError(f"{what}: the set {quote(name)} holds True or False. Give names or positions.")
    try:
        return [member for member in dict.fromkeys(members) if not is_missing(member)]
    except TypeError as error:
        raise InputError(
            f"{what}: the members of {quote(name)} must be names or positions ({error})."
        ) from error


def named_sets(sets: Any, what: str) -> dict[Hashable, list[Hashable]]:
    """A dict from distinct names to distinct members."""
    pairs = _pairs(sets, what)
    labelled = list(zip(numbered_apart(name for name, _ in pairs), pairs, strict=True))
    named = {label: _distinct_members(name, members, what) for label, (name, members) in labelled}
    renamed = {label: name for label, (name, _) in labelled if label is not name}
    if not any(named.values()):
        raise InputError(f"{what} needs at least one set with a member.")
    if renamed:
        warn(
            f"{what}: several sets share the name {listing(dict.fromkeys(renamed.values()))}. "
            f"All are kept, the later as {listing(renamed)}."
        )
    return named


def all_members(sets: Mapping[Any, list[Any]]) -> list[Any]:
    return list(dict.fromkeys(chain.from_iterable(sets.values())))


def membership_matrix(sets: Mapping[Any, list[Any]], features: Features, what: str) -> tuple[Any, Matches]:
    """A boolean CSR array of sets by features, with sorted indices, and how the members matched."""
    from scipy.sparse import csr_array

    members = all_members(sets)
    matches = match_members(members, features, what)
    position_of = dict(zip(members, matches.positions.tolist(), strict=True))
    columns = np.fromiter(map(position_of.__getitem__, chain.from_iterable(sets.values())), np.int64)
    rows = np.repeat(np.arange(len(sets)), [len(members) for members in sets.values()])
    found = columns >= 0
    matrix = csr_array((found[found], (rows[found], columns[found])), shape=(len(sets), features.count))
    matrix.sum_duplicates()
    return matrix, matches
