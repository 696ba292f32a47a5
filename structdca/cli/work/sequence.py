"""Read a catalog and a fault as the command line asks, with defaults taken from the mainshock."""

from __future__ import annotations

import argparse
import math
import warnings
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from structdca.errors import InputError, StructDCAWarning, warn
from structdca.geo.coverage import warn_if_cut
from structdca.geo.geometries import earth_centered, shapely
from structdca.geo.regions import as_center, positive
from structdca.hazard import mainshocks
from structdca.hazard.backtest import known_mainshock
from structdca.hazard.spans import in_zone
from structdca.io.catalogs import read_catalog
from structdca.io.catalogs.zones import as_zone
from structdca.io.faults import read_fault
from structdca.io.layers import read_layer
from structdca.io.rasters import is_raster, read_raster
from structdca.io.text import existing_file
from structdca.spatial.distances import distance_to
from structdca.spatial.events import as_time, optional_time, select
from structdca.spatial.gridding import grid_events


@dataclass(frozen=True)
class Sequence:
    """An aftershock sequence. `grid` holds the arguments of `grid_events` other than `start` and `end`."""

    events: Any
    fault: Any
    mainshock: pd.Series | None
    start: pd.Timestamp | None
    end: pd.Timestamp | None
    grid: dict[str, Any]
    cutoffs: list[str] | None

    @property
    def epicenter(self) -> tuple[float, float] | None:
        return None if self.mainshock is None else as_center(self.mainshock.geometry)

    def counts(self, weight: str | None = None) -> xr.DataArray:
        return grid_events(self.events, start=self.start, end=self.end, weight=weight, **self.grid)


def load_fault(arguments: argparse.Namespace) -> Any:
    if arguments.fault is None and not arguments.fault_ends:
        return None
    if arguments.fault_ends:
        return read_fault(np.reshape(arguments.fault_ends, (2, 2)))
    try:
        return read_fault(arguments.fault, crs=arguments.fault_crs, layer=arguments.fault_layer)
    except InputError as error:
        message = str(error).replace("crs=", "fault_crs=").replace("layer=", "fault_layer=")
        raise InputError(message.replace("as [(lon, lat), (lon, lat)]", "with fault_ends=")) from error


def load_shapes(path: str | None) -> Any:
    return None if path is None else read_layer(existing_file(path), None, path)


def load_events(arguments: argparse.Namespace) -> tuple[Any, tzinfo | None]:
    """The catalog, and the zone of times that state none."""
    events = read_catalog(
        arguments.catalog,
        columns=_columns(arguments.columns or []),
        event_types="all" if arguments.event_types == ["all"] else arguments.event_types,
        **{
            name: getattr(arguments, name)
            for name in ("date_order", "timezone", "depth_unit", "crs", "layer", "sheet")
        },
    )
    if len(events) == 0:
        raise InputError(f"{arguments.catalog} has no events.")
    zone = None if arguments.timezone is None else as_zone(arguments.timezone)
    return events, zone


def load_sequence(
    arguments: argparse.Namespace, find_mainshock: bool = True, for_backtest: bool = False
) -> Sequence:
    """Act on the options of `cli.sequence.add_sequence_options`."""
    fault = load_fault(arguments)
    events, zone = load_events(arguments)
    start, end = _window(arguments, zone)
    cutoffs = (
        [in_zone(each, zone, "cutoffs") for each in arguments.cutoffs]
        if for_backtest and arguments.cutoffs
        else None
    )
    row = None
    if arguments.mainshock is not None:
        row = mainshocks.event_at(events, as_time(arguments.mainshock, "mainshock", zone))
    elif for_backtest:
        row = known_mainshock(events, start, end, cutoffs)
    elif find_mainshock:
        row = mainshocks.choose_mainshock(events, start, end)
    mainshock = None if row is None else events.iloc[row]
    if start is None and mainshock is not None and not pd.isna(mainshock.time):
        start = mainshock.time + pd.Timedelta(1, "us").as_unit("us")
    if arguments.days is not None:
        start = events.time.min() if start is None else start
        end = start + pd.Timedelta(days=arguments.days).as_unit("us")
    grid = {name: getattr(arguments, name) for name in ("min_magnitude", "max_magnitude", "observed")}
    # Gridding selects again, and warns then.
    with warnings.catch_warnings(action="ignore", category=StructDCAWarning):
        counted = events[select(events, start, end, grid["min_magnitude"], grid["max_magnitude"])]
    if row is not None:
        mainshocks.warn_if_overshadowed(events, row)
    source = fault
    if fault is None:
        if row is None:
            raise InputError("The events have no magnitudes, so no mainshock. Give fault= or mainshock=.")
        warn("With no fault=, distances are measured from the epicentre.")
        source = events.iloc[[row]][[events.geometry.name]]
    grid |= choose_region(arguments, mainshock, source, counted)
    if fault is not None and mainshock is not None and arguments.mainshock is None:
        warn_if_off_fault(mainshock, fault, grid["radius_km"])
    return Sequence(events, source, mainshock, start, end, grid, cutoffs)


def describe_time(time: Any) -> str:
    return f"{str(time)[:19].replace('T', ' ')} UTC"


def describe_mainshock(shock: pd.Series) -> str:
    longitude, latitude = as_center(shock.geometry)
    place = f"longitude {longitude:.3f}, latitude {latitude:.3f}"
    return f"Mainshock: M {shock.magnitude:.1f} at {describe_time(shock.time)}, {place}"


def _columns(words: list[str]) -> dict[str, Any]:
    if not all("=" in word for word in words):
        raise InputError("columns= takes pairs of the form ROLE=NAME, such as latitude=LatDef.")
    names = dict(word.split("=", 1) for word in words)
    return {
        role: None if name == "None" else int(name) if name.isdecimal() else name
        for role, name in names.items()
    }


def _window(arguments: argparse.Namespace, zone: tzinfo | None) -> tuple[Any, Any]:
    """The limits that are known before the mainshock is."""
    start = optional_time(arguments.start, "start", zone)
    end = optional_time(arguments.end, "end", zone)
    if arguments.days is not None:
        if end is not None or not 0 < arguments.days < 1e5:
            raise InputError("days= must be a positive number under 100,000, given in place of end=.")
        if start is not None:
            end = start + pd.Timedelta(days=arguments.days).as_unit("us")
    return start, end


def warn_if_off_fault(shock: pd.Series, fault: Any, radius: float | None) -> None:
    place = xr.DataArray(0.0, {"lon": shock.geometry.x, "lat": shock.geometry.y})
    with warnings.catch_warnings(action="ignore", category=StructDCAWarning):
        gap = distance_to(place.expand_dims(["lat", "lon"]), fault, depth=False).item()
    # Past the grid's edge by its diagonal or 100 km, the grid's own distances bring a warning.
    radius = radius or 100.0
    if 30 < gap <= radius + max(100, 2 * math.sqrt(2) * radius):
        warn(f"The mainshock is {gap:.0f} km from the fault. Check the fault, or give mainshock=.")


def choose_region(
    arguments: argparse.Namespace, mainshock: pd.Series | None, fault: Any, counted: Any
) -> dict[str, Any]:
    center, radius, cell = arguments.center, arguments.radius_km, arguments.cell_km
    if arguments.box and arguments.region:
        raise InputError("Give either box= or region=, not both.")
    region = arguments.box
    if arguments.region:
        path = Path(existing_file(arguments.region))
        region = read_raster(path) if is_raster(path) else load_shapes(arguments.region)
    if region is None or radius is not None:
        vertices = shapely.get_coordinates(fault.geometry.to_numpy())
        if center is None:
            center = as_center(vertices[len(vertices) // 2] if mainshock is None else mainshock.geometry)
        if radius is None:
            magnitude = np.nan if mainshock is None else mainshock.magnitude
            radius = mainshocks.default_radius(as_center(center), magnitude, vertices)
            radius = _widened(radius, as_center(center), counted)
        if cell is None:
            cell = mainshocks.default_cell(positive(radius, "radius_km"))
    return {"center": center, "radius_km": radius, "cell_km": cell, "region": region}


def _widened(radius: float, center: tuple[float, float], counted: Any) -> float:
    """Grow the default radius to hold the aftershocks, and warn if it still cuts through many events."""
    distance = np.linalg.norm(mainshocks.places(counted) - earth_centered(*np.array(center)[:, None]), axis=1)
    radius = 5.0 * math.ceil(mainshocks.cluster_radius(distance, counted.time, radius) / 5)
    warn_if_cut(distance, radius)
    return radius
