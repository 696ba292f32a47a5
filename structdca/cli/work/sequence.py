"""Read a catalog and a fault as the command line asks, with defaults taken from the mainshock."""

from __future__ import annotations

import argparse
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from structdca.errors import InputError, warn
from structdca.io.catalogs import read_catalog
from structdca.io.faults import read_fault
from structdca.io.layers import read_layer
from structdca.io.rasters import is_raster, read_raster
from structdca.io.text import existing_file
from structdca.spatial.distances import distance_to
from structdca.spatial.events import as_time, largest
from structdca.spatial.geometries import GEOD, shapely
from structdca.spatial.gridding import grid_events
from structdca.spatial.regions import as_center, positive

_SMALLEST_RADIUS_KM = 20.0
_ROUND_CELLS_KM = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100)


@dataclass(frozen=True)
class Sequence:
    """An aftershock sequence. `grid` holds the arguments of `grid_events` other than `start` and `end`."""

    events: Any
    fault: Any
    mainshock: pd.Series | None
    start: pd.Timestamp | None
    end: pd.Timestamp | None
    grid: dict[str, Any]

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


def load_sequence(arguments: argparse.Namespace, find_mainshock: bool = True) -> Sequence:
    """Act on the options of `cli.sequence.add_sequence_options`."""
    fault = load_fault(arguments)
    events = read_catalog(
        arguments.catalog,
        columns=_columns(arguments.columns or []),
        event_types="all" if arguments.event_types == ["all"] else arguments.event_types,
        **{
            name: getattr(arguments, name)
            for name in ("date_order", "timezone", "depth_unit", "crs", "layer")
        },
    )
    if len(events) == 0:
        raise InputError(f"{arguments.catalog} has no events.")
    mainshock = _mainshock(events, fault, arguments.mainshock) if find_mainshock else None
    if fault is None:
        if mainshock is None:
            raise InputError("The catalog has no magnitudes, so no mainshock. Give fault= or mainshock=.")
        warn("With no fault=, distances are measured from the epicentre.")
        fault = events.loc[[mainshock.name], [events.geometry.name]]
    start = None if arguments.start is None else as_time(arguments.start, "start")
    if start is None and mainshock is not None and not pd.isna(mainshock.time):
        start = mainshock.time + pd.Timedelta(1, "us").as_unit("us")
    end = None if arguments.end is None else as_time(arguments.end, "end")
    if arguments.days is not None:
        if end is not None or not 0 < arguments.days < 1e5:
            raise InputError("days= must be a positive number under 100,000, given in place of end=.")
        start = events.time.min() if start is None else start
        end = start + pd.Timedelta(days=arguments.days).as_unit("us")
    grid = {name: getattr(arguments, name) for name in ("min_magnitude", "max_magnitude", "observed")}
    return Sequence(events, fault, mainshock, start, end, grid | _region(arguments, mainshock, fault))


def _columns(words: list[str]) -> dict[str, Any]:
    if not all("=" in word for word in words):
        raise InputError("columns= takes pairs of the form ROLE=NAME, such as latitude=LatDef.")
    return dict(word.split("=", 1) for word in words)


def rupture_length_km(magnitude: float) -> float:
    """Wells and Coppersmith (1994), subsurface rupture length for all slip types."""
    return 10 ** (0.59 * magnitude - 2.44)


def _mainshock(events: Any, fault: Any, time: str | None) -> pd.Series | None:
    if time is not None:
        events = events[(events.time - as_time(time, "mainshock")).abs() <= pd.Timedelta(minutes=1)]
        if len(events) == 0:
            raise InputError(f"mainshock= is {time}, and the catalog has no event within a minute of that.")
    row = largest(events)
    if row is None:
        return events.iloc[0] if time is not None else None
    shock = events.iloc[row]
    if time is None and fault is not None:
        place = xr.DataArray(0.0, {"lon": shock.geometry.x, "lat": shock.geometry.y})
        gap = distance_to(place.expand_dims(["lat", "lon"]), fault, depth=False).item()
        if 30 < gap <= 100:  # Beyond that, distance_to has said so.
            warn(f"The largest event is {gap:.0f} km from the fault. Check the fault, or give mainshock=.")
    return shock


def _region(arguments: argparse.Namespace, mainshock: pd.Series | None, fault: Any) -> dict[str, Any]:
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
            radius = _default_radius(as_center(center), mainshock, vertices)
        if cell is None:
            fitting = [size for size in _ROUND_CELLS_KM if 15 * size <= positive(radius, "radius_km")]
            cell = max(fitting, default=radius / 15)
    return {"center": center, "radius_km": radius, "cell_km": cell, "region": region}


def _default_radius(center: tuple[float, float], mainshock: pd.Series | None, vertices: np.ndarray) -> float:
    """1.5 rupture lengths, and room for a nearby fault up to 300 km, rounded up to 5 km."""
    magnitude = np.nan if mainshock is None else mainshock.magnitude
    radius = np.fmax(1.5 * rupture_length_km(min(magnitude, 9.5)), _SMALLEST_RADIUS_KM)
    reach = GEOD.inv(*np.broadcast_to(center, vertices.shape).T, *vertices.T)[2] / 1000
    if reach.min() <= max(radius, 100):
        radius = max(radius, min(1.5 * reach.max(), 300.0))
    return 5.0 * math.ceil(radius / 5)
