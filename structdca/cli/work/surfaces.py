"""Run `structdca hazard` and `structdca grid`: fit a surface, say what was done, and write it."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

import structdca as sd
from structdca.cli.output import Writer, Writers, check_outputs, drawing, write_all
from structdca.cli.work.sequence import (
    describe_mainshock,
    describe_time,
    load_fault,
    load_sequence,
    load_shapes,
)
from structdca.errors import InputError, listing
from structdca.geo.georeference import layer_like, locate
from structdca.hazard.outlook import window_in_words
from structdca.io.rasters import read_raster, write_raster

if TYPE_CHECKING:
    from structdca.results.fit import Fit

_SOLVER_OF = {"paper": "dca-euclidean", "optimum": "auto"}
_MODELS_OF = {
    "covariates": ["forecast"],
    "level": ["forecast"],
    "csep": ["forecast"],
    "weight": ["paper", "optimum"],
    "noise_variance": ["paper", "optimum"],
    "family": ["optimum"],
}
_CSEP_FILE = "forecast.dat"


def run_hazard(arguments: Namespace, epicenter: tuple[float, float] | None = None) -> None:
    """`epicenter` stands for a mainshock that the catalog lacks."""
    names = _check(arguments, "hazard", [arguments.catalog, arguments.region, *(arguments.covariates or [])])
    boundaries = load_shapes(arguments.boundaries)
    sequence = load_sequence(arguments, find_mainshock=epicenter is None)
    counts = sequence.counts(arguments.weight)
    listed = sequence.events["magnitude"].dropna()
    least = (
        float(listed.min()) if arguments.min_magnitude is None and len(listed) else arguments.min_magnitude
    )
    window = counts.attrs | ({} if least is None else {"min_magnitude": least})
    title = "Earthquakes"
    if sequence.mainshock is not None:
        print(describe_mainshock(sequence.mainshock))
        title = (
            f"Earthquakes near the M {sequence.mainshock.magnitude:.1f} of {sequence.mainshock.time!s:.10}"
        )
    _describe_counts(counts)
    drawn: dict[str, Any] = {
        "epicenter": epicenter or sequence.epicenter,
        "boundaries": boundaries,
        "title": title if arguments.title is None else arguments.title,
    }
    extra: Writers = {}
    if arguments.model == "forecast":
        surface = sd.fit_hazard(
            counts, sequence.fault, covariates=arguments.covariates, level=arguments.level or 0.95
        )
        _describe_forecast(surface)
        if least is not None:
            surface.attrs["min_magnitude"] = least
        picture = drawing(sd.plot_rate_map, surface, sequence.fault, counts=counts, **drawn)
        if arguments.csep:
            extra[_CSEP_FILE] = partial(sd.write_csep, surface)
    else:
        data = counts if arguments.family == "poisson" else _log1p(counts, arguments.weight or "count")
        fit, surface = _fit_surface(data, sequence.fault, arguments)
        surface.attrs.update({name: counts.attrs[name] for name in ("start", "end") if name in counts.attrs})
        drawn |= {"label": data.attrs["long_name"], "subtitle": window_in_words(window)}
        picture = drawing(sd.plot_grid_fit, fit, sequence.fault, **drawn)
    _write(arguments, names, surface.assign(count=counts), picture, extra)


def run_grid(arguments: Namespace) -> None:
    names = _check(arguments, "surface", [arguments.raster])
    boundaries, fault = load_shapes(arguments.boundaries), load_fault(arguments)
    data = read_raster(arguments.raster, arguments.variable, crs=arguments.crs)
    where = locate(data)
    others = [dim for dim in data.dims if dim not in where.x.dims + where.y.dims and data.sizes[dim] > 1]
    print(f"Raster: {data.name}, {' × '.join(map(str, data.shape))} cells, {int(data.count()):,} with data")
    if arguments.baseline:
        data = data.copy(data=data.to_numpy() - arguments.baseline)
        data.attrs["long_name"] = f"{data.name} less {arguments.baseline:g}"
    if arguments.log1p:
        data = _log1p(data, "value")
    fit, surface = _fit_surface(data, fault, arguments, increasing=not arguments.decreasing)
    if others and arguments.plots != "none":
        print(f"The map shows the first step along {listing(others)}.")
    drawn: dict[str, Any] = {
        "epicenter": arguments.epicenter,
        "boundaries": boundaries,
        "title": arguments.title,
    }
    label = str(data.attrs.get("long_name", data.name)) + (
        f" ({data.units})" if "units" in data.attrs else ""
    )
    select = {str(dim): data.get_index(dim)[0] for dim in others}
    picture = drawing(sd.plot_grid_fit, fit, fault, label=label, select=select, **drawn)
    _write(arguments, names, surface, picture, {})


def _check(arguments: Namespace, stem: str, inputs: list[str | None]) -> list[str]:
    """Refuse clashing options and unwritable outputs before any work. Returns the outputs' names."""
    for option, models in _MODELS_OF.items():
        given = getattr(arguments, option, None)
        if given is not None and given is not False and arguments.model not in models:
            raise InputError(f"{option}= applies only to --model {' or '.join(models)}.")
    names = [f"{stem}.nc", f"{stem}.tif"] + [f"map.{arguments.plots}"] * (arguments.plots != "none")
    names += [_CSEP_FILE] * getattr(arguments, "csep", False)
    folder = Path(arguments.output).expanduser()
    check_outputs([folder / name for name in names], [*inputs, arguments.fault, arguments.boundaries])
    return names


def _log1p(data: xr.DataArray, what: str) -> xr.DataArray:
    if (data <= -1).any():
        raise InputError(f"log(1 + {what}) needs values above −1, and the least is {float(data.min()):g}.")
    return layer_like(
        data, data.variable.copy(data=np.log1p(data.to_numpy())), "data", long_name=f"log(1 + {what})"
    )


def _fit_surface(
    data: xr.DataArray, fault: Any, arguments: Namespace, increasing: bool = True
) -> tuple[Fit, xr.Dataset]:
    distance = sd.distance_to(data, fault)
    fit = sd.fit_grid(
        data,
        sd.Monotone(distance, increasing),
        family=arguments.family or "gaussian",
        solver=_SOLVER_OF[arguments.model],
        noise_variance=arguments.noise_variance,
        b0=getattr(arguments, "b0", None),
    )
    figures = {"model": arguments.model, "family": fit.family, "loss": fit.loss}
    noise = ""
    if fit.family == "gaussian":
        figures["noise_variance"], noise = fit.noise_variance, f", noise variance {fit.noise_variance:.3g}"
    print(f"Model: {arguments.model}, {fit.family}; loss {fit.loss:,.2f}{noise}")
    units = {"units": data.attrs["units"]} if "units" in data.attrs else {}
    layers: dict[str, Any] = {
        "mean": (fit.fitted, {"long_name": "posterior mean", **units}),
        "precision": (fit.precision, {"long_name": "prior precision", "units": "1"}),
        "residual": (fit.residuals, {"long_name": "data less the posterior mean", **units}),
        "data": (data, {"long_name": data.attrs.get("long_name", "data"), **units}),
        "distance": (distance, {"long_name": "distance to the fault", "units": "km"}),
    }
    named = {name: layer_like(data, layer.variable, name, **about) for name, (layer, about) in layers.items()}
    return fit, xr.Dataset(named, attrs=figures)


def _describe_counts(counts: xr.DataArray) -> None:
    about, where = counts.attrs, locate(counts)
    period = (
        f" from {describe_time(about['start'])} to {describe_time(about['end'])}"
        if {"start", "end"} <= set(about)
        else ""
    )
    print(
        f"Events: {about['events_counted']:,} counted{period}; "
        f"{about['events_filtered']:,} filtered out, {about['events_outside']:,} outside the region"
    )
    size = (
        f" of {where.x.cell_size / 1000:g} km"
        if where.crs.name == "unknown" and "cell_size" in where.x.attrs
        else ""
    )
    print(f"Grid: {int(counts.count()):,} cells{size}, {int((abs(counts) > 0).sum()):,} of them with events")


def _describe_forecast(hazard: xr.Dataset) -> None:
    likely = int((hazard["probability"] > 0.5).sum())
    print(
        f"Model: forecast; peak rate {float(hazard['rate'].max()):,.1f} events per cell; "
        f"an event is more likely than not in {likely:,} cells"
    )
    for at, name in enumerate(hazard.attrs.get("covariates", [])):
        coefficient, error = (hazard.attrs[f"covariate_{figure}"][at] for figure in ("coef", "std"))
        print(f"Covariate {name}: {coefficient:.3g} ± {error:.2g} on the log rate, per unit")


def _write(
    arguments: Namespace, names: list[str], surface: xr.Dataset, picture: Writer, extra: Writers
) -> None:
    folder = Path(arguments.output).expanduser()
    writers: Writers = {name: partial(write_raster, surface) for name in names[:2]}
    writers |= {name: picture for name in names if name.startswith("map.")} | extra
    write_all(folder, writers)
    print("Wrote " + ", ".join(str(folder / name) for name in writers))
