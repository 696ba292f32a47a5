"""Tell a catalog's format, and turn its rows into a table of events."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from structdca.errors import InputError, TooLargeError, listing, require
from structdca.io.catalogs.bulletins import is_ndk, read_ndk
from structdca.io.catalogs.columns import Columns, check_roles, match_columns, without_coordinates
from structdca.io.catalogs.dates import DATE_ORDERS
from structdca.io.catalogs.documents import from_obspy, read_json, read_quakeml
from structdca.io.catalogs.places import (
    DEPTH_UNITS,
    read_coordinates,
    read_depths,
    read_magnitudes,
    split_points,
)
from structdca.io.catalogs.rows import Rows, as_text, column_of, is_text, mask_of, plain_numbers, unique_names
from structdca.io.catalogs.screening import (
    as_event_types,
    blank_rows,
    count_identical,
    not_events,
    repeated,
    unwanted_types,
)
from structdca.io.catalogs.tabular import read_tabular
from structdca.io.catalogs.times import read_times
from structdca.io.catalogs.zones import as_zone
from structdca.io.coordinates import to_degrees
from structdca.io.layers import is_layer_file, read_layer
from structdca.io.text import existing_file, read_text
from structdca.labels import is_a

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from structdca.geo.kinds import CRSLike, Events

# Parsed JSON and XML take many times the memory of their text.
MAX_DOCUMENT_BYTES = 500_000_000
_LABELS = ("event_id", "event_type", "magnitude_type")


def read_catalog(
    source: Events,
    *,
    columns: Columns | None = None,
    date_order: str | None = None,
    timezone: str | datetime.tzinfo | None = None,
    depth_unit: str | None = None,
    event_types: str | Iterable[str] | None = None,
    crs: CRSLike | None = None,
    layer: str | int | None = None,
    sheet: str | None = None,
) -> GeoDataFrame:
    """Read an earthquake catalog as a GeoDataFrame in EPSG:4326, in time order.

    Parameters
    ----------
    source : path, DataFrame or obspy.Catalog
        A file's format is told from its content: ComCat CSV, GeoJSON, FDSN text, QuakeML, ZMAP, CSEP CSV,
        SCEDC text, ISC CSV, NDK, hypoDD, GrowClust, a workbook, a GIS file of points, or any table with
        named columns.
    columns : dict, optional
        For each role that is not recognised, the column's name or its position from 0. The roles are
        longitude, latitude, time, date, year, month, day, day_of_year, hour, minute, second, millisecond,
        magnitude, depth, event_id, event_type, magnitude_type and updated. None says that no column has
        the role.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of dates such as 06/07/2019. It is needed only if the values leave it open.
    timezone : str or tzinfo, optional
        The zone of times that state none, such as "Europe/Rome" or "+09:00". The default is UTC.
    depth_unit : {"km", "m", "ft"}, optional
        The default is the unit in the heading, or else km.
    event_types : str or list of str, optional
        The types to keep, or "all". By default blasts, explosions and other non-earthquakes are left out.
    crs : str, int or pyproj.CRS, optional
        The coordinate system, if the coordinates are not WGS 84 degrees.
    layer : str or int, optional
        The layer to read from a GIS file that holds several.
    sheet : str, optional
        The sheet to read from a workbook that holds several.

    Returns
    -------
    GeoDataFrame
        time (UTC), longitude, latitude, depth_km, magnitude, the source's other columns, and geometry.
        `attrs["dropped"]` counts the rows left out, by reason, and a warning reports them.

    Raises
    ------
    InputError
        If the format is unknown, a needed column is not found, or a cell is unreadable or ambiguous.
    TooLargeError
        If the file is past its format's size limit.

    Examples
    --------
    >>> table = pd.DataFrame({"When": ["2016-04-16 01:25"], "Lat": [32.75], "Lon": [130.76], "Mj": [7.3]})
    >>> events = read_catalog(table, columns={"time": "When"}, timezone="Asia/Tokyo")
    >>> print(events.time[0], events.magnitude[0])
    2016-04-15 16:25:00+00:00 7.3
    """
    columns = {} if columns is None else columns
    check_roles(columns)
    for option, value, choices in (
        ("date_order", date_order, DATE_ORDERS),
        ("depth_unit", depth_unit, tuple(DEPTH_UNITS)),
    ):
        if value is not None and value not in choices:
            raise InputError(f"{option}= must be one of {listing(choices)}, not {value!r}.")
    zone = None if timezone is None else as_zone(timezone)
    require("geopandas", "geo")
    rows = _load(source, columns, layer, sheet)
    if rows.format in ("ComCat CSV", "GeoJSON") and len(rows) == 20_000:
        rows.warn("it holds exactly 20,000 events, which is where ComCat cuts off a search with a limit.")
    rows.crs = rows.crs if crs is None else crs
    return events_from(rows, columns, date_order, zone, depth_unit, event_types)


def _load(source: Any, columns: Columns, layer: str | int | None, sheet: str | None) -> Rows:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "The catalog", "DataFrame")
    if is_a(source, "obspy.core.event", "Catalog"):
        return from_obspy(source)
    name = str(source)
    if isinstance(source, str | os.PathLike) and re.match(r"https?://", name):
        raise InputError(f"{name} is an address. Download the file first, or use fetch_comcat().")
    path = existing_file(source)
    if is_layer_file(path):
        return _from_frame(read_layer(path, layer, name), name, "GIS or Parquet file")
    text = read_text(source, sheet)
    start = text[:1000].lstrip()
    if not start and not text.strip():
        raise InputError(f"{name} is empty.")
    is_json = re.match(r"\{|\[\s*[{\]]", start)
    is_xml = re.match(r"<(\?xml|!--|!DOCTYPE (?!html)|(\w+:)?quakeml)", start, re.IGNORECASE)
    if (is_json or is_xml) and len(text) > MAX_DOCUMENT_BYTES:
        raise TooLargeError(
            f"{name} is past the limit of {MAX_DOCUMENT_BYTES // 10**6} MB for JSON and XML. Use CSV."
        )
    if re.match(r"Error \d{3}: ", start):
        raise InputError(f"{name} holds a server's error, not a catalog: {' '.join(start.split())[:200]}")
    if is_json or is_xml:
        return read_json(text, name) if is_json else read_quakeml(text, name)
    return read_ndk(text, name) if is_ndk(start) else read_tabular(text, name, columns)


def _from_frame(frame: pd.DataFrame, name: str, kind: str) -> Rows:
    if isinstance(frame.index, pd.DatetimeIndex) and (frame.index.name or "time") not in frame.columns:
        frame = frame.rename_axis(frame.index.name or "time").reset_index()
    active = getattr(frame, "active_geometry_name", None)
    names = unique_names([str(column) for column in frame.columns])
    columns = {
        heading: column_of(frame.iloc[:, place])
        for place, heading in enumerate(names)
        if frame.dtypes.iloc[place].name != "geometry"
    }
    if active is None:
        return Rows(name, kind, columns)
    # Columns of coordinates go stale when a frame is reprojected, and its geometry does not.
    columns = without_coordinates(columns) | split_points(np.asarray(frame.geometry.array), name)
    return Rows(name, kind, columns, crs=frame.crs)


def events_from(
    rows: Rows,
    columns: Columns,
    date_order: str | None = None,
    zone: datetime.tzinfo | None = None,
    depth_unit: str | None = None,
    event_types: str | Iterable[str] | None = None,
) -> Any:
    """The events that the rows hold, with a count of the rows that hold none."""
    roles = match_columns(list(rows.columns), columns, rows.source)
    wanted = as_event_types(event_types)
    if rows.format not in ("GeoJSON", "QuakeML"):
        rows = rows.keep(~blank_rows(rows))
    total = len(rows)
    dropped: dict[str, int] = {}

    def without(reasons: dict[str, NDArray[np.bool_]]) -> NDArray[np.bool_]:
        kept = np.ones(len(rows), bool)
        for reason, mask in reasons.items():
            if count := int((mask & kept).sum()):
                dropped[reason] = count
                kept &= ~mask
        return kept

    rows = rows.keep(without(not_events(rows, roles)))
    x, y = read_coordinates(rows, roles)
    reasons = {"no location": np.isnan(x) | np.isnan(y)}
    if "event_type" in roles and wanted != ["all"]:
        reasons |= unwanted_types(as_text(rows.columns[roles["event_type"]]), wanted)
    elif wanted not in (None, ["all"]):
        raise InputError(f"{rows.source} has no column of event types for event_types= to choose from.")
    kept = without(reasons)
    rows = rows.keep(kept)
    remedy = "Name the columns the other way round with columns={'longitude': ..., 'latitude': ...}."
    x, y = to_degrees(x[kept], y[kept], rows.crs, rows.source, remedy, rows.places)

    timeless = columns.get("time", "") is None and not {"date", "year"} & set(roles)
    times = np.full(len(rows), "NaT", "M8[us]") if timeless else read_times(rows, roles, date_order, zone)
    reasons = {} if timeless else {"no time": np.isnat(times)}
    if "event_id" in roles:
        reasons["a repeated id"] = repeated(rows, roles, times)
    order = np.flatnonzero(without(reasons))
    order = order[np.argsort(times[order].view(np.int64), kind="stable")]

    missing = np.full(len(rows), np.nan)
    depth = read_depths(rows, roles["depth"], depth_unit) if "depth" in roles else missing
    magnitude = read_magnitudes(rows, roles, "magnitude" in columns) if "magnitude" in roles else missing
    numbers = {"longitude": x, "latitude": y, "depth_km": depth, "magnitude": magnitude}
    events = _assemble(rows, roles, times, numbers, order)
    events.attrs.update(format=rows.format, columns=roles, rows=total, dropped=dropped)
    _report(rows, events, columns)
    return events


def _assemble(
    rows: Rows, roles: dict[str, str], times: Any, numbers: dict[str, Any], order: NDArray[np.intp]
) -> Any:
    geopandas = require("geopandas", "geo")
    table = {"time": pd.DatetimeIndex(times[order]).tz_localize("UTC")}
    table |= {name: values[order] for name, values in numbers.items()}
    for role in _LABELS:
        if role in roles:
            table[role] = as_text(rows.columns[roles[role]]).take(order).to_pandas()
    used = {name for role, name in roles.items() if role != "updated"}
    # Each column is let go once converted, so that the next can reuse its memory.
    for name in list(rows.columns):
        values = rows.columns.pop(name)
        if name not in used:
            heading = name.strip()
            while heading in table or heading == "geometry":
                heading += "_source"
            table[heading] = _typed(values, rows).take(order).to_pandas()
    points = geopandas.points_from_xy(table["longitude"], table["latitude"], crs="EPSG:4326")
    return geopandas.GeoDataFrame(pd.DataFrame(table, copy=False), geometry=points, copy=False)


def _typed(values: pa.Array, rows: Rows) -> pa.Array:
    """One of the source's other columns: numbers if it plainly holds them, otherwise as it is."""
    if not is_text(values):
        return values
    is_code = mask_of(pc.match_substring_regex(values[:1000], r"^(0\d+|\d{16,})$")).any()
    if is_code:
        return values
    numbers = plain_numbers(values)
    # Decimal commas, padding and R's NA take the slower way, unless the first rows show words.
    if numbers is None and not rows.parse(as_text(values[:100]))[1].any():
        parsed, unread = rows.parse(as_text(values))
        numbers = None if unread.any() else parsed
    return values if numbers is None else pa.array(numbers)


def _report(rows: Rows, events: Any, columns: Columns) -> None:
    roles, dropped = events.attrs["columns"], events.attrs["dropped"]
    if dropped:
        reasons = ", ".join(f"{count:,} with {reason}" for reason, count in dropped.items())
        advice = " Pass event_types='all' to keep every type." if "type" in reasons else ""
        rows.warn(f"left out {sum(dropped.values()):,} of {events.attrs['rows']:,} rows: {reasons}.{advice}")
    if not len(events):
        return
    if "magnitude" not in roles and "magnitude" not in columns:
        rows.warn("no column of magnitudes was found. Name it with columns={'magnitude': ...}.")
    elif "magnitude" in roles:
        count = events["magnitude"].isna().sum()
        rows.warn_of(count, f"no magnitude in column {roles['magnitude']!r}. Each is kept, with NaN.")
    values = (events[name].to_numpy() for name in ("longitude", "latitude", "magnitude"))
    count = count_identical(events["time"].dt.tz_localize(None).to_numpy(), *values)
    rows.warn_of(count, "the time, place and magnitude of another. Each is kept.")
