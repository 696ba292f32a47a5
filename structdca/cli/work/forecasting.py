"""Run `structdca forecast`: read the sequence, forecast, print the table and write the files."""

from __future__ import annotations

import re
from argparse import Namespace
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import structdca as sd
from structdca.cli.options import named_files
from structdca.cli.output import Writers, aligned, check_outputs, drawing, write_all
from structdca.cli.work.sequence import choose_region, load_events, load_fault, load_shapes, warn_if_off_fault
from structdca.errors import InputError, listing, warn
from structdca.geo.geometries import shapely
from structdca.hazard import outlook
from structdca.hazard.aftershocks import known_events
from structdca.hazard.forecasting import HORIZONS, MAGNITUDES
from structdca.hazard.spans import as_span, in_words, in_zone
from structdca.spatial.events import optional_time


def run_forecast(arguments: Namespace) -> None:
    horizons = arguments.horizons or HORIZONS
    for each in horizons:  # Before it becomes part of a file's name.
        as_span(each, "horizons")
    page = [] if arguments.plots == "none" else [f"forecast.{arguments.plots}"]
    gridded = {"forecast-" + re.sub(r"\s", "", each) + ".dat": each for each in horizons if arguments.csep}
    folder = Path(arguments.output).expanduser()
    names = [*page, "forecast.csv", "forecast.nc", "forecast.tif", *gridded]
    check_outputs([folder / name for name in names], named_files(arguments))

    boundaries, fault = load_shapes(arguments.boundaries), load_fault(arguments)
    forecast = sd.forecast(
        horizons=horizons,
        magnitudes=arguments.magnitudes or MAGNITUDES,
        fault=fault,
        covariates=arguments.covariates,
        seed=arguments.seed,
        **_sequence(arguments, fault),
    )
    chosen = {"horizon": arguments.map_horizon, "magnitude": arguments.map_magnitude}
    try:
        outlook.choose_magnitude(outlook.choose_period(forecast, chosen["horizon"]), chosen["magnitude"])
    except InputError as error:
        raise InputError(re.sub(r"\b(horizon|magnitude)=", r"map_\1=", str(error))) from error
    print(_report(forecast))

    picture = drawing(
        sd.plot_forecast, forecast, fault, boundaries=boundaries, title=arguments.title, **chosen
    )
    writers: Writers = dict.fromkeys(page, picture)
    writers["forecast.csv"] = _table(forecast).to_csv
    writers["forecast.nc"] = partial(sd.write_raster, forecast)
    writers["forecast.tif"] = partial(sd.write_raster, forecast[["rate", "probability"]])
    writers |= {name: partial(sd.write_csep, forecast, horizon=each) for name, each in gridded.items()}
    write_all(folder, writers)
    print("Wrote " + ", ".join(str(folder / name) for name in writers))
    others = (path.name for pattern in ("forecast.*", "forecast-*.dat") for path in folder.glob(pattern))
    if stale := sorted(set(others) - set(writers)):
        warn(f"{folder} also holds {listing(stale)}, from an earlier run. They are not of this forecast.")


def _sequence(arguments: Namespace, fault: Any) -> dict[str, Any]:
    """The events, the times, the mainshock and the grid, with defaults from what was known by then."""
    events, zone = load_events(arguments)
    at = None if arguments.at is None else in_zone(arguments.at, zone, "at")
    start = optional_time(arguments.start, "start", zone)
    events, shock, at = known_events(events, at, _mainshock(arguments, zone), start)
    if arguments.mainshock_magnitude is not None:
        shock = shock._replace(magnitude=arguments.mainshock_magnitude)
    epicenter = pd.DataFrame({"geometry": [shapely.Point(shock.longitude, shock.latitude)]})
    mainshock = epicenter.assign(magnitude=shock.magnitude).iloc[0]
    least = -np.inf if arguments.min_magnitude is None else arguments.min_magnitude
    counted = events[(events["time"] > shock.time) & (events["magnitude"] >= least)]
    grid = choose_region(arguments, mainshock, epicenter if fault is None else fault, counted)
    if fault is not None and arguments.mainshock is None:
        warn_if_off_fault(mainshock, fault, grid["radius_km"])
    grid |= {"observed": arguments.observed, "min_magnitude": arguments.min_magnitude}
    return {"events": events, "at": at, "start": start, "mainshock": shock._asdict(), **grid}


def _mainshock(arguments: Namespace, zone: tzinfo | None) -> Any:
    time = optional_time(arguments.mainshock, "mainshock", zone)
    if arguments.epicenter is None:
        return time
    if time is None or arguments.mainshock_magnitude is None:
        raise InputError(
            "epicenter= describes a mainshock, together with mainshock= and mainshock_magnitude=."
        )
    longitude, latitude = arguments.epicenter
    return {
        "time": time,
        "longitude": longitude,
        "latitude": latitude,
        "magnitude": arguments.mainshock_magnitude,
    }


def _report(forecast: xr.Dataset) -> str:
    rows = [["within", "M or more", "chance", "number (95% range)"]]
    for period, size in np.ndindex(forecast["chance"].shape):
        one = forecast[["chance", "count"]].isel(horizon=period, magnitude=size)
        span = "" if size else in_words(float(one["horizon_days"]))
        chance, count = (
            outlook.chance_in_words(float(one["chance"])),
            outlook.count_in_words(one["count"].values),
        )
        rows.append([span, f"{float(one['magnitude']):g}", chance, count])
    learned = ["Learned, with 95% intervals:", *(f"  {each}" for each in outlook.learned_in_words(forecast))]
    return "\n".join(
        [*outlook.basis_in_words(forecast), "", *aligned(rows), "", *learned, "", outlook.DISCLAIMER]
    )


def _table(forecast: xr.Dataset) -> pd.DataFrame:
    limits = {
        name: forecast["count"].isel(quantile=at) for at, name in enumerate(["lower", "median", "upper"])
    }
    columns = {"chance": forecast["chance"], "expected": forecast["expected"], **limits}
    return pd.DataFrame({name: column.to_series() for name, column in columns.items()})
