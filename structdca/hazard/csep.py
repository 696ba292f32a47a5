"""Write a forecast or a map in the gridded ASCII format of CSEP, the earthquake forecast testing centres."""

from __future__ import annotations

import os
from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from structdca.errors import InputError, TooLargeError, listing
from structdca.geo.geometries import shapely
from structdca.geo.georeference import locate, wrap_longitude
from structdca.hazard import outlook
from structdca.hazard.inputs import as_map, cell_corners, refuse_cells
from structdca.hazard.spans import Span
from structdca.io.atomic import replacing

MAX_ROWS = 10_000_000  # About 600 MB of text.
_MAX_OVERLAPS = 4_000_000  # Each may take an intersection of polygons. This bounds the wait.
_TOP_MAGNITUDE = 10.0  # The format needs a last edge, and no recorded earthquake reaches this one.


def write_csep(
    hazard: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    horizon: Span | None = None,
    cell_degrees: float = 0.1,
    events: float | None = None,
    min_magnitude: float | None = None,
    magnitudes: Sequence[float] | np.ndarray | None = None,
    b_value: float = 1.0,
    depth_km: tuple[float, float] = (0.0, 30.0),
) -> None:
    """Write a forecast or a hazard map in CSEP's gridded format, for pycsep's `load_gridded_forecast`.

    Each cell's rate is shared among CSEP's longitude/latitude cells by area of overlap. A CSEP cell that
    the map covers less than half of is flagged 0 and given no rate, which leaves it out of testing.

    Parameters
    ----------
    hazard : Dataset or DataArray
        The result of `forecast` or of `fit_hazard`, or a map of expected events per cell.
    path : path
        Ends in .dat, as pycsep requires.
    horizon : span, optional
        Which of a forecast's periods to write, if it has several.
    cell_degrees : float
        The side of CSEP's cells. It must divide 180.
    events : float, optional
        For a map, the total to scale it to: the number expected, of the magnitudes counted.
    min_magnitude : float, optional
        For a map, the least magnitude counted. By default, that given to `grid_events`.
    magnitudes : list of floats, optional
        Evenly spaced lower edges of magnitude bins, the last of them open. By default a forecast has its
        own magnitudes (or steps of 0.1, if those are uneven), and a map has one bin.
    b_value : float
        For a map, the slope of the Gutenberg-Richter law that fills the bins. That law understates large
        events if small ones were missed, as they are in the first hours. A forecast allows for this.
    depth_km : pair of floats
        The depth range to state in the file.

    Raises
    ------
    InputError
        If an argument cannot be used. An older file at `path` is kept.
    TooLargeError
        Past 10,000,000 rows.

    Examples
    --------
    >>> import tempfile
    >>> rates = xr.DataArray([[1.0, 2.0], [3.0, 4.0]], {"lat": [35.05, 35.15], "lon": [20.05, 20.15]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_csep(rates, f"{folder}/week.dat", min_magnitude=3)
    ...     np.loadtxt(f"{folder}/week.dat")[0].tolist()
    [20.0, 20.1, 35.0, 35.1, 0.0, 30.0, 3.0, 10.0, 1.0, 1.0]
    """
    if Path(path).suffix != ".dat":
        raise InputError(
            f"Cannot write {path}: pycsep reads a gridded forecast only from a name ending in .dat."
        )
    if isinstance(hazard, xr.Dataset) and "rate" not in hazard:
        raise InputError("The Dataset has no 'rate'. Pass the result of fit_hazard, or a DataArray of rates.")
    if isinstance(hazard, xr.Dataset) and "exceedance" in hazard:
        if events is not None or min_magnitude is not None or b_value != 1:
            raise InputError(
                "A forecast has its own numbers: leave out events=, min_magnitude= and b_value=."
            )
        layer, edges, shares = _forecast_bins(hazard, horizon, magnitudes)
    elif horizon is not None:
        raise InputError("horizon= applies only to the whole result of forecast.")
    else:
        layer, edges = hazard["rate"] if isinstance(hazard, xr.Dataset) else hazard, None
    grid = as_map(layer, "The map of rates")
    refuse_cells(grid, (grid.values < 0) | np.isinf(grid.values), "The rate is negative or infinite")
    if not grid.sum() > 0:
        raise InputError("The map has no positive rate.")
    for name, value in {"cell_degrees": cell_degrees, "b_value": b_value, "events": events}.items():
        if not (
            (name == "events" and value is None) or (isinstance(value, Real) and 0 < float(value) < np.inf)
        ):
            raise InputError(f"{name}= must be a positive number, not {value!r}.")
    if not 1e-4 <= cell_degrees <= 180 or abs(180 / cell_degrees - round(180 / cell_degrees)) > 1e-6:
        raise InputError(
            f"cell_degrees= must be at least 0.0001 and divide 180, as 0.1 does. It is {cell_degrees}."
        )
    depths = _increasing(depth_km, "depth_km")
    if len(depths) != 2:
        raise InputError(f"depth_km= must be a pair (top, bottom), not {depth_km!r}.")
    if edges is None:
        stated = grid.coords.get("magnitude", hazard.attrs.get("min_magnitude"))
        least = stated if min_magnitude is None else min_magnitude
        edges, shares = _magnitude_bins(magnitudes, least, hazard.attrs.get("max_magnitude"), b_value)

    west, south, rates, covered = _regrid(grid, cell_degrees)
    if len(rates) * len(shares) > MAX_ROWS:
        raise TooLargeError(
            f"The file would have {len(rates) * len(shares):,} rows, and the limit is {MAX_ROWS:,}. "
            "Raise cell_degrees=, or use fewer magnitudes=."
        )
    if events is not None:
        rates *= events / rates.sum()
    tested = covered >= covered.max() / 2 - 1e-9
    rates[~tested] = 0  # pycsep drops the events in these cells, but would still count their rates.
    bins = [_words(*depths, low, high) for low, high in pairwise(edges)]
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        for left, bottom, rate, flag in zip(west, south, rates, tested, strict=True):
            cell = _words(left, left + cell_degrees, bottom, bottom + cell_degrees)
            file.writelines(
                f"{cell}\t{limits}\t{rate * share:.9e}\t{int(flag)}\n"
                for limits, share in zip(bins, shares, strict=True)
            )


def _words(*numbers: float) -> str:
    return "\t".join(str(round(float(number), 8) + 0.0) for number in numbers)


def _increasing(values: Any, name: str) -> np.ndarray:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or array.size == 0 or not np.isfinite(array).all() or (np.diff(array) <= 0).any():
        raise InputError(f"{name}= must be finite and in increasing order, not {values!r}.")
    return array


def _magnitude_bins(magnitudes: Any, least: Any, most: Any, b_value: float) -> tuple[np.ndarray, np.ndarray]:
    """The bins' edges, and each bin's rate for a rate of 1 in the magnitudes counted."""
    if least is not None:
        least = _increasing(least, "min_magnitude")[0]
    if magnitudes is None:
        return np.array([least or 0.0, _TOP_MAGNITUDE if most is None else most]), np.ones(1)
    if least is None:
        raise InputError("magnitudes= needs min_magnitude=, the least magnitude that the counts include.")
    edges = _edges(magnitudes)
    above = 10 ** (-b_value * (edges[:-1] - least))
    counted = 1 if most is None else 1 - 10 ** (-b_value * (most - least))
    if counted <= 0:
        raise InputError(f"The magnitudes counted, {least:g} to {most:g}, span no range to extrapolate from.")
    return edges, -np.diff(above, append=0) / counted


def _forecast_bins(
    forecast: xr.Dataset, horizon: Any, magnitudes: Any
) -> tuple[xr.DataArray, Any, np.ndarray]:
    """The period's map with a total of 1, the bins' edges, and each bin's expected events."""
    forecast = outlook.as_outlook(forecast)
    if horizon is None and forecast.sizes["horizon"] > 1:
        raise InputError(
            f"A CSEP file holds one period. Choose horizon= from {listing(outlook.labels(forecast))}."
        )
    period = outlook.choose_period(forecast, horizon).sortby("magnitude")
    if magnitudes is None:
        magnitudes = period["magnitude"].to_numpy()
        if _uneven(magnitudes):
            magnitudes = np.arange(magnitudes[0], magnitudes[-1] + 0.05, 0.1)
    edges = _edges(magnitudes)
    pattern = period["rate"].isel(magnitude=0)
    return pattern / pattern.sum(), edges, -np.diff(outlook.expected_above(period, edges[:-1]), append=0)


def _uneven(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.ptp(np.diff(values)) > 1e-6)


def _edges(magnitudes: Any) -> np.ndarray:
    lower = _increasing(magnitudes, "magnitudes")
    if _uneven(lower):
        raise InputError("magnitudes= must be evenly spaced, as pycsep assumes.")
    return np.append(lower, max(_TOP_MAGNITUDE, lower[-1] + 1))


def _regrid(grid: xr.DataArray, side: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The south-west corner, rate and covered share of each CSEP cell that the map reaches."""
    observed = grid.notnull().to_numpy()
    row, column = np.nonzero(observed)
    ring = np.add.outer(row, [0, 0, 1, 1]), np.add.outer(column, [0, 1, 1, 0])
    longitude, latitude = (each[ring] for each in cell_corners(locate(grid)))
    with np.errstate(invalid="ignore"):
        longitude = wrap_longitude(longitude, longitude[:, :1] - 180)
        unplaced = observed.copy()
        unplaced[observed] = ~(np.ptp(longitude, axis=1) < 180)
    refuse_cells(grid, unplaced, "The map lies on a pole or off the globe", "Set those cells to NaN.")

    # In units of CSEP cells, from 180° W at the South Pole.
    corners = (np.stack([longitude + 180, latitude + 90], axis=-1) / side).round(7)
    first = np.floor(corners.min(axis=1)).astype(np.int64)
    spans = np.ceil(corners.max(axis=1)).astype(np.int64) - first
    reached = spans.prod(axis=1)
    if reached.sum() > _MAX_OVERLAPS:
        raise TooLargeError(
            f"The map's cells overlap CSEP's {reached.sum():,} times, and the limit is {_MAX_OVERLAPS:,}. "
            "Raise cell_degrees=."
        )
    source = np.repeat(np.arange(len(row)), reached)
    steps = np.divmod(np.arange(len(source)) - (np.cumsum(reached) - reached)[source], spans[source, 1])
    east, north = first[source, 0] + steps[0], first[source, 1] + steps[1]
    shapes = shapely.polygons(corners)
    areas = shapely.area(shapes)
    overlap, split = areas[source], np.flatnonzero(reached[source] > 1)
    for part in np.array_split(split, 1 + len(split) // 100_000):
        boxes = shapely.box(east[part], north[part], east[part] + 1, north[part] + 1)
        overlap[part] = shapely.area(shapely.intersection(shapes[source[part]], boxes))

    kept, height = overlap > 0, round(180 / side)
    targets, target = np.unique((east % (2 * height) * height + north)[kept], return_inverse=True)
    rates = np.bincount(target, ((grid.to_numpy()[observed] / areas)[source] * overlap)[kept])
    return (
        targets // height * side - 180,
        targets % height * side - 90,
        rates,
        np.bincount(target, overlap[kept]),
    )
