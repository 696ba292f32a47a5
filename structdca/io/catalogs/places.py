"""Epicentres, depths and magnitudes from a catalog's columns."""

import contextlib
import re
from collections.abc import Collection
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from structdca.errors import InputError, listing, require
from structdca.io.catalogs.columns import magnitude_scales, words
from structdca.io.catalogs.rows import Rows, as_text, field_numbers, is_text, mask_of, plain_numbers
from structdca.io.coordinates import Floats, as_written

DEPTH_UNITS = {"km": 1.0, "m": 1e-3, "ft": 0.3048e-3}
# No earthquake has been recorded below about 750 km.
_DEEPEST_KM = 800
_PART = r"\d+(?:[.,]\d*)?"
_ANGLE = (
    rf"^(?P<before>[NSEW]?)\s*(?P<sign>[-−+]?)(?P<degrees>{_PART})"
    rf"(?:[°º\s:]+(?P<minutes>{_PART})(?:['′’\s:]+(?P<seconds>{_PART}))?)?\s*[°º'′’\"″”]*"
    r"\s*(?P<after>[NSEW]?)$"
)


def _angles(rows: Rows, name: str, letters: str, taken: Collection[str]) -> Floats:
    """Degrees from 35.7, 35.7N or 35°42'N. `letters` holds the positive hemisphere, then the negative."""
    values, lettered = plain_numbers(rows.columns[name]), np.zeros(len(rows), bool)
    if values is None:
        text = pc.utf8_upper(as_text(rows.columns[name]))
        values, bad = rows.parse(text)
        if bad.any():
            found = pc.extract_regex(text.filter(pa.array(bad)), _ANGLE)
            before, sign, *parts, after = found.flatten()
            degrees, minutes, seconds = map(field_numbers, parts)
            side = pc.binary_join_element_wise(before, after, "")
            minus = mask_of(pc.is_in(sign, pa.array(["-", "−"])))
            opposite = mask_of(pc.equal(side, letters[1]))
            good = mask_of(pc.is_in(side, pa.array(["", *letters]))) & (minutes < 60) & (seconds <= 60)
            angle = (degrees + minutes / 60 + seconds / 3600) * np.where(minus | opposite, -1, 1)
            values[bad] = np.where(good, angle, np.nan)
            lettered[bad] = mask_of(pc.not_equal(side, ""))
            bad[bad.copy()] = ~good
        rows.refuse_any(name, bad, f"is not a {'longitude' if letters == 'EW' else 'latitude'}.")
    rows.refuse_any(name, np.isinf(values), "is not a finite number.")
    lettered |= _add_neighbours(rows, name, letters, taken, values)
    # A heading such as "Lon (W)" counts westward, unless the values carry their own signs.
    flipped = {"W": {"w", "west"}, "S": {"s", "south"}}[letters[1]]
    if flipped & set(words(name)) and letters[0].lower() not in words(name):
        if not (values[~lettered] < 0).any():
            values[~lettered] *= -1
        else:
            rows.warn(f"column {name!r} has negative values, which are taken to mean {letters[1]}.")
    return values


def _add_neighbours(
    rows: Rows, name: str, letters: str, taken: Collection[str], values: Floats
) -> np.ndarray:
    """Add the minutes, seconds and hemisphere in the next columns. Returns the rows with a hemisphere."""
    names = list(rows.columns)
    following = list(takewhile(lambda other: other not in taken, names[names.index(name) + 1 :]))
    for unit, per_degree in (("m(in(ute)?s?)?", 60), ("s(ec(ond)?s?)?", 3600)):
        if not (
            following and re.fullmatch(rf"(lat|lon)?(itude|gitude|g)?{unit}", "".join(words(following[0])))
        ):
            break
        # Beside decimal degrees, such a column is something else. So is M, a magnitude.
        if per_degree == 60 and ((values % 1 > 0).any() or words(following[0]) == ["m"]):
            break
        part = rows.numbers(following[0])
        bad = (part < 0) | (part > 60)
        rows.refuse_any(following[0], bad, f"is out of range for a part of the angle in {name!r}.")
        values += np.copysign(part / per_degree, values)
        following.pop(0)
    if (
        following
        and is_text(rows.columns[following[0]])
        and plain_numbers(rows.columns[following[0]]) is None
    ):
        side = pc.utf8_upper(as_text(rows.columns[following[0]]))
        if set(side.unique().drop_null()[:3].to_pylist()) <= set(letters):
            values[mask_of(pc.equal(side, letters[1])) & (values > 0)] *= -1
            return mask_of(pc.is_in(side, pa.array(list(letters))))
    return np.zeros(len(rows), bool)


def read_depths(rows: Rows, name: str, unit: str | None) -> Floats:
    """Depths in km."""
    depth = as_written(rows.numbers(name, unit=unit or "km"))
    depth[np.isin(depth, (-999, -9999, -99999, 99999, -999.9, -999.99))] = np.nan
    label = set(words(name))
    if unit is None and label & {"m", "meters", "metres"}:
        unit = "m"
    elif unit is None and label & {"ft", "feet"}:
        unit = "ft"
    known = depth[~np.isnan(depth)]
    if unit is None and len(known) and np.mean(np.abs(known) > _DEEPEST_KM) > 0.25:
        rows.warn(
            f"column {name!r} reaches {np.abs(known).max():,.0f}, too deep for km, and is read as metres. "
            "Pass depth_unit='m' to confirm this."
        )
        unit = "m"
    depth *= DEPTH_UNITS[unit or "km"]
    impossible = (depth > _DEEPEST_KM) | (depth == -99)
    rows.warn_of(impossible.sum(), f"a depth of -99 or over {_DEEPEST_KM} km, which is taken as missing.")
    depth[impossible] = np.nan
    if len(known) and np.mean(depth < -5) > 0.25:
        rows.warn(f"column {name!r} is largely negative. It is kept so, but depth should be positive down.")
    return depth


def read_magnitudes(rows: Rows, roles: dict[str, str], is_chosen: bool) -> Floats:
    """One column's magnitudes. Unless the user chose it, other scales fill the gaps in one such as Mw."""
    name = roles["magnitude"]
    read = {name: _magnitudes(rows, name)}
    scales = magnitude_scales(other for other in rows.columns if other == name or other not in roles.values())
    for other in scales[1:] if scales[:1] == [name] and not is_chosen else []:
        with contextlib.suppress(InputError):  # "MS" or "MD" may hold something else.
            read[other] = _magnitudes(rows, other)
    if len(read) == 1:
        return read[name]
    values = np.array(list(read.values()))
    # Beside another scale, 0 stands for a magnitude that was not measured.
    values[(values == 0) & (np.nan_to_num(values) != 0).any(axis=0)] = np.nan
    scale = np.isnan(values).argmin(axis=0)
    magnitude = values[scale, np.arange(len(rows))]
    counts = np.bincount(scale[~np.isnan(magnitude)], minlength=len(read))
    others = [
        f"{other!r} in {count:,}"
        for other, count in zip(read, counts, strict=True)
        if count and other != name
    ]
    filled = f" where it has a value, and else {', '.join(others)} of the rows" if others else ""
    rows.warn(
        f"of the magnitudes {listing(read)}, {name!r} is used{filled}. "
        "Choose one with columns={'magnitude': ...}."
    )
    if others and "magnitude_type" not in roles:
        roles["magnitude_type"] = "magnitude_type"
        rows.columns["magnitude_type"] = pa.array(np.array(list(read))[scale], mask=np.isnan(magnitude))
    return magnitude


def _magnitudes(rows: Rows, name: str) -> Floats:
    magnitude = as_written(rows.numbers(name, unit=r"m[a-z]{0,3}|[dvw]"))
    magnitude[np.isin(np.abs(magnitude), (9.99, 99, 99.9, 99.99, 999, 9999)) | (magnitude == -9)] = np.nan
    magnitude[magnitude == -9.9] = np.nan
    bad = np.abs(magnitude) > 10
    rows.refuse_any(name, bad, "is not a magnitude. Name another column with columns={'magnitude': ...}.")
    return magnitude


def split_points(points: Any, source: str) -> dict[str, pa.Array]:
    """The coordinates of an array of shapely points, as columns."""
    shapely = require("shapely", "geo")
    points = np.where(shapely.is_empty(points), None, points)
    if (other := shapely.get_type_id(points) > 0).any():
        raise InputError(f"{source} holds a {points[other][0].geom_type}, but a catalog's events are points.")
    return {"longitude": pa.array(shapely.get_x(points)), "latitude": pa.array(shapely.get_y(points))}


def read_coordinates(rows: Rows, roles: dict[str, str]) -> tuple[Floats, Floats]:
    """Both coordinates, NaN where a row has none. They also settle the file's decimal mark."""
    if missing := [role for role in ("longitude", "latitude") if role not in roles]:
        raise InputError(
            f"{rows.source}: no {' or '.join(missing)} is among the columns {listing(rows.columns, 30)}. "
            f"Name it with columns={{{missing[0]!r}: ...}}."
        )
    telling = [roles[role] for role in ("longitude", "latitude", "magnitude") if role in roles]
    sample = pa.concat_arrays([as_text(rows.columns[name][:500]) for name in telling])
    commas, points = (mask_of(pc.match_substring_regex(sample, rf"\d[{mark}]\d+\D*$")).sum() for mark in ",.")
    rows.decimal_comma = bool(commas > points)
    taken = roles.values()
    return _angles(rows, roles["longitude"], "EW", taken), _angles(rows, roles["latitude"], "NS", taken)
