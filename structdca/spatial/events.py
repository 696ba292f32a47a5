"""Take positions off a catalog, and select its rows by time and magnitude."""

from __future__ import annotations

import os
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from structdca.errors import InputError, listing, warn
from structdca.geo.geometries import shapely
from structdca.geo.georeference import LONLAT, as_crs, check_degrees
from structdca.io.coordinates import as_written
from structdca.labels import is_a


def as_events(events: Any) -> pd.DataFrame:
    if isinstance(events, str | os.PathLike) or is_a(events, "obspy.core.event", "Catalog"):
        from structdca.io.catalogs import read_catalog

        events = read_catalog(events)
    if is_a(events, "geopandas", "GeoSeries"):
        events = events.to_frame("geometry")
    if not isinstance(events, pd.DataFrame):
        raise InputError(
            f"The events must be a GeoDataFrame, as from read_catalog, not {type(events).__name__}."
        )
    if len(events) == 0:
        raise InputError("The catalog has no events.")
    return events


def positions(events: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, Any]:
    """Each event's x and y, NaN where it has none, and their CRS."""
    if is_a(events, "geopandas", "GeoDataFrame"):
        if events.crs is None:
            raise InputError("The events have no CRS. Give them one with .set_crs(), such as 'EPSG:4326'.")
        points, crs = np.asarray(events.geometry.array), events.crs
        if (shapely.get_type_id(points) > 0).any():
            raise InputError("The events must be points. For other shapes, pass their centroids.")
        x, y = shapely.bounds(points)[:, :2].T
    else:
        columns = {str(name).lower(): name for name in events.columns}
        names = [columns.get(long, columns.get(long[:3])) for long in ("longitude", "latitude")]
        if None in names:
            raise InputError(
                "The events need a geometry, or longitude and latitude columns. "
                f"They have {listing(events.columns)}."
            )
        x, y, crs = numbers(events, names[0]), numbers(events, names[1]), as_crs(LONLAT)
    if crs.is_geographic:
        check_degrees(x, y, "The catalog")
    return x, y, crs


def _column(events: pd.DataFrame, name: Any) -> pd.Series:
    if name not in events.columns:
        hint = " read_catalog gives a catalog's columns these names." * (name in ("time", "magnitude"))
        raise InputError(
            f"The events have no column {name!r}. They have {listing(events.columns, 12)}.{hint}"
        )
    return events[name]


def numbers(events: pd.DataFrame, name: Any) -> np.ndarray:
    column = _column(events, name)
    try:
        if column.dtype.kind in "mM":
            raise TypeError("it holds times")
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return as_written(values) if name == "magnitude" or column.dtype == np.float32 else values
    except (TypeError, ValueError) as error:
        raise InputError(f"The events' column {name!r} is not numeric: {error}.") from error


def as_time(value: Any, name: str, zone: tzinfo | None = None) -> pd.Timestamp:
    """A time in UTC. One with no zone is read in `zone` or else as UTC, and text must be ISO 8601."""
    problem = f"{name}= must be a time such as '2019-07-06T03:20:00Z', not {value!r}."
    if isinstance(value, int | float | np.number):
        raise InputError(problem)
    try:
        time = pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else pd.Timestamp(value)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 parses text to nanoseconds, which begin in 1677.
        time = pd.Timestamp(value)
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if pd.isna(time):
        raise InputError(problem)
    if time.tzinfo is None and zone is not None:
        # As in a catalog, an hour that the clocks repeat is read as its first pass.
        clock = time.to_pydatetime(warn=False)
        first, second = (clock.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1))
        if first < second:
            raise InputError(
                f"{name}= is {value}, which does not exist in {zone}: its clocks skipped that hour."
            )
        time -= first
    return time.tz_localize("UTC") if time.tzinfo is None else time.tz_convert("UTC")


def optional_time(value: Any, name: str, zone: tzinfo | None = None) -> pd.Timestamp | None:
    return None if value is None else as_time(value, name, zone)


def times(events: pd.DataFrame) -> pd.Series:
    column = _column(events, "time")
    if column.dtype.kind == "M":
        return column.dt.tz_localize("UTC") if column.dt.tz is None else column.dt.tz_convert("UTC")
    try:
        if column.dtype.kind in "fiu":
            raise TypeError("numbers have no epoch")
        return pd.to_datetime(column, utc=True, format="ISO8601")
    except (TypeError, ValueError) as error:
        raise InputError("The events' column 'time' must hold datetimes or ISO 8601 text.") from error


def drop_missing(keep: np.ndarray, missing: np.ndarray, what: str) -> np.ndarray:
    count = np.count_nonzero(keep & missing)
    if count:
        warn(f"Left out {count:,} of {len(keep):,} events that have no {what}.")
    return keep & ~missing


def select(
    events: pd.DataFrame,
    start: pd.Timestamp | None,
    end: pd.Timestamp | None,
    min_magnitude: float | None,
    max_magnitude: float | None,
) -> np.ndarray:
    """True for the events in [start, end) whose magnitude is within the limits, both included."""
    for name, limit in [("min_magnitude", min_magnitude), ("max_magnitude", max_magnitude)]:
        if not isinstance(limit, int | float | np.number | None):
            raise InputError(f"{name}= must be a number, not {limit!r}.")
    keep = np.ones(len(events), bool)
    if start is not None and end is not None and start >= end:
        raise InputError(f"start= ({start}) must come before end= ({end}).")
    if start is not None or end is not None:
        when = times(events)
        keep = drop_missing(keep, when.isna().to_numpy(), "time")
        if start is not None:
            keep &= (when >= start).to_numpy()
        if end is not None:
            keep &= (when < end).to_numpy()
        if not keep.any():
            raise InputError(
                f"No events are left after filtering by time: "
                f"the catalog runs from {when.min()} to {when.max()}."
            )
    if min_magnitude is not None or max_magnitude is not None:
        magnitude = numbers(events, "magnitude")
        keep = drop_missing(keep, np.isnan(magnitude), "magnitude")
        offered = magnitude[keep]
        if min_magnitude is not None:
            keep &= magnitude >= float(str(min_magnitude))  # As written, if the limit is a float32.
        if max_magnitude is not None:
            keep &= magnitude <= float(str(max_magnitude))
        if not keep.any():
            span = f"they run from {offered.min():g} to {offered.max():g}" if len(offered) else "none has one"
            raise InputError(f"No events are left after filtering by magnitude: {span}.")
    return keep


def largest(events: pd.DataFrame) -> int | None:
    """The row of the mainshock: the first event listed with the greatest magnitude."""
    if "magnitude" not in events.columns:
        return None
    magnitude = numbers(events, "magnitude")
    return None if np.isnan(magnitude).all() else int(np.nanargmax(magnitude))
