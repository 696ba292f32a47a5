"""What is known of a sequence at the moment of a forecast: its mainshock, its grid and its events."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from structdca.errors import InputError, warn
from structdca.geo.georeference import LONLAT, transform
from structdca.geo.regions import as_center
from structdca.hazard import inputs, mainshocks
from structdca.hazard.decay import MAGNITUDE_STEP, PRIORS, History
from structdca.hazard.spans import DAY, INSTANT, as_moment, in_words, is_span
from structdca.spatial.events import (
    as_events,
    as_time,
    drop_missing,
    numbers,
    optional_time,
    positions,
    times,
)
from structdca.spatial.gridding import DEFAULT_RADIUS_KM, cell_numbers, grid_events, needs_center

# With fewer events than this, the least magnitude listed says little about the catalog.
ENOUGH_EVENTS = 20
_MAGNITUDE_RANGE = (-5.0, 10.0)  # Wide enough for any earthquake, yet it leaves out codes such as -9 and 99.


class Shock(NamedTuple):
    time: pd.Timestamp
    longitude: float
    latitude: float
    magnitude: float


@dataclass(frozen=True)
class Aftershocks:
    mainshock: Shock
    at: pd.Timestamp
    counts: xr.DataArray
    """The aftershocks in each cell, with dimensions (north, east)."""
    history: History
    lonlat: np.ndarray
    """The longitude and latitude of each event in the history."""
    counted: np.ndarray
    """Which of those events are in the counts."""
    magnitude_step: float
    """0.1 if the catalog gives magnitudes to one decimal, or else 0."""


def known_events(
    events: Any, at: Any, mainshock: Any, start: pd.Timestamp | None
) -> tuple[pd.DataFrame, Shock, pd.Timestamp]:
    """The events before `at` in order of time, their mainshock, and `at` as a time.

    Nothing at or after `at` affects them, unless `at` is itself a span after the largest event.
    """
    table = _as_table(as_events(events))
    if at is None or is_span(at):
        table, shock = _with_mainshock(table, mainshock, start, None)
        at = table["time"].max() + INSTANT if at is None else as_moment(at, shock.time + INSTANT, "at")
    else:
        at = as_moment(at, None, "at")
        _refuse_empty_window(start, at)
        table, shock = _with_mainshock(table, mainshock, start, at)
    if shock.time >= at:
        raise InputError(f"at= ({at}) must come after the mainshock ({shock.time}).")
    _refuse_empty_window(start, at)
    return table[table["time"] < at].sort_values("time", kind="stable"), shock, at


def gather(
    events: Any, at: Any, mainshock: Any, start: Any, grid: Mapping[str, Any], fault: Any = None
) -> Aftershocks:
    start = optional_time(start, "start")
    table, shock, at = known_events(events, at, mainshock, start)
    mainshocks.warn_if_overshadowed(table, int(table["is_mainshock"].to_numpy().argmax()))

    if needs_center(grid):
        grid = {**grid, "center": (shock.longitude, shock.latitude)}
    if grid.get("region") is None and grid.get("radius_km") is None:
        # The usual circle, unless the rupture needs a wider one.
        center = as_center(grid["center"])
        vertices = np.vstack(inputs.fault_vertices(fault) or [np.array(center)])
        radius = mainshocks.default_radius(center, shock.magnitude, vertices, DEFAULT_RADIUS_KM)
        if radius > DEFAULT_RADIUS_KM:
            cell = mainshocks.default_cell(radius) if grid.get("cell_km") is None else grid["cell_km"]
            grid = {**grid, "radius_km": radius, "cell_km": cell}
    layout = inputs.checked_counts(grid_events(table, **grid))
    cells = cell_numbers(layout.notnull(), *positions(table))
    days, magnitudes = ((table["time"] - shock.time) / DAY).to_numpy(), table["magnitude"].to_numpy()
    limit = -np.inf if grid.get("min_magnitude") is None else grid["min_magnitude"]
    if limit > shock.magnitude:
        raise InputError(f"min_magnitude= is {limit:g}, above the mainshock's {shock.magnitude:g}.")
    kept = ((cells >= 0) & (magnitudes >= limit)) | table["is_mainshock"].to_numpy()
    opened, days, magnitudes, cells = days[0], days[kept], magnitudes[kept], cells[kept]
    lonlat = table[["longitude", "latitude"]].to_numpy()[kept]

    begin = -np.inf if start is None else (start - shock.time) / DAY
    counted = (days > 0) & (days >= begin)
    totals = np.bincount(cells[counted], minlength=layout.size).reshape(layout.shape)
    least = least_magnitude(magnitudes[days > -366], shock.magnitude, limit)
    history = History(days, magnitudes, shock.magnitude, least, opened, begin, (at - shock.time) / DAY)
    _warn_of_gaps(history, days[counted])
    tenths = magnitudes / MAGNITUDE_STEP
    rounded = len(tenths) >= ENOUGH_EVENTS and np.mean(np.abs(tenths - tenths.round()) < 1e-3) > 0.9
    return Aftershocks(
        shock, at, layout * 0 + totals, history, lonlat, counted, MAGNITUDE_STEP * bool(rounded)
    )


def _refuse_empty_window(start: pd.Timestamp | None, at: pd.Timestamp) -> None:
    if start is not None and start >= at:
        raise InputError(f"start= ({start}) must come before at= ({at}).")


def _as_table(events: pd.DataFrame) -> pd.DataFrame:
    """The events that have a time, a place and a magnitude, as plain columns."""
    longitude, latitude = transform(*positions(events), LONLAT)
    when, magnitude = times(events).reset_index(drop=True), numbers(events, "magnitude")
    keep = drop_missing(np.ones(len(events), bool), when.isna().to_numpy(), "time")
    keep = drop_missing(keep, ~np.isfinite(longitude + latitude), "position")
    low, high = _MAGNITUDE_RANGE
    keep = drop_missing(keep, np.isnan(magnitude), "magnitude")
    keep = drop_missing(
        keep, ~((magnitude > low) & (magnitude < high)), f"magnitude between {low:g} and {high:g}"
    )
    if not keep.any():
        raise InputError("A forecast needs events that have a time, a position and a magnitude. None has.")
    columns = {"time": when, "longitude": longitude, "latitude": latitude, "magnitude": magnitude}
    return pd.DataFrame(columns)[keep].reset_index(drop=True)


def _with_mainshock(
    table: pd.DataFrame, given: Any, start: pd.Timestamp | None, at: pd.Timestamp | None
) -> tuple[pd.DataFrame, Shock]:
    """The table with its mainshock marked, and added or corrected if the caller described it."""
    if isinstance(given, Mapping | pd.Series):
        shock = _described(given)
        # The catalog's own entry for it gives way, even if its magnitude has saturated.
        gap = (table["time"] - shock.time).abs()
        alike = (gap <= pd.Timedelta(minutes=1)) & (table["magnitude"] >= shock.magnitude - 2)
        near = table[alike | (gap <= INSTANT)]
        others = table.drop(near["magnitude"].nlargest(1).index)
        table = pd.concat(
            [pd.DataFrame([shock]), others] if len(others) else [pd.DataFrame([shock])], ignore_index=True
        )
        row = 0
    else:
        known = table if at is None else table[table["time"] < at].reset_index(drop=True)
        if len(known) == 0:
            raise InputError(
                f"No event comes before at= ({at}): the catalog begins at {table['time'].min()}."
            )
        table = known
        if given is not None:
            row = mainshocks.event_at(table, as_time(given, "mainshock"))
        elif (chosen := mainshocks.choose_mainshock(table, start, at)) is not None:
            row = chosen
        else:
            raise InputError(f"No event comes after start= ({start}) to be the mainshock. Give mainshock=.")
    table = table.assign(is_mainshock=np.arange(len(table)) == row)
    return table, Shock(
        table["time"].iloc[row], *(float(table[name].iloc[row]) for name in Shock._fields[1:])
    )


def _described(given: Mapping[str, Any] | pd.Series) -> Shock:
    try:
        place = given["geometry"] if "geometry" in given else (given["longitude"], given["latitude"])
        time, magnitude = given["time"], float(given["magnitude"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            "mainshock= must be a time, or a dict of its time, longitude, latitude and magnitude."
        ) from error
    if not _MAGNITUDE_RANGE[0] < magnitude < _MAGNITUDE_RANGE[1]:
        raise InputError(f"mainshock= has the magnitude {magnitude:g}, which no earthquake has.")
    return Shock(as_time(time, "mainshock"), *as_center(place, "mainshock="), magnitude)


def least_magnitude(magnitudes: np.ndarray, mainshock: float, limit: float) -> float:
    """Where the catalog's magnitudes begin. Values far below the rest, often 0 for unknown, do not count."""
    ordered = np.sort(magnitudes)
    if len(ordered) < ENOUGH_EVENTS:
        least = limit if np.isfinite(limit) else min(ordered[0], mainshock - 3)
    else:
        gaps = np.flatnonzero(np.diff(ordered[: len(ordered) // 2]) >= 0.5)
        least = ordered[gaps[-1] + 1 if len(gaps) else 0]
        least = limit if least - limit < 1 else least
    return float(np.ceil(least / MAGNITUDE_STEP - 0.2) * MAGNITUDE_STEP)


def _warn_of_gaps(history: History, days: np.ndarray) -> None:
    """A catalog that ends before the forecast begins would be read as a sequence that has died away."""
    if (tied := np.count_nonzero(history.days == 0) - 1) >= 3:
        warn(
            f"{tied:,} other events have the mainshock's very time, and are not counted as aftershocks. "
            "If the catalog has dates but no times of day, the forecast is unreliable."
        )
    if len(days):  # If the rate falls as 1/t.
        last, due = days[-1], np.count_nonzero(days > days[-1] / 2) * np.log2(history.now / days[-1])
    else:
        last, onset = max(history.start, 0), np.exp(PRIORS["log_onset"][0])
        scale = 10 ** (PRIORS["productivity"][0] + history.mainshock - history.least)
        due = scale * np.log((history.now + onset) / (last + onset)) * (history.now - last > 0.25)
    if due > (25 if len(days) else 10):
        warn(
            f"The region has no event in the {in_words(history.now - last)} before at=, where about "
            f"{due:,.0f} were due. If the catalog ends early, the forecast is too low: set at= to its end."
        )
