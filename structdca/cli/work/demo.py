"""Run `structdca demo`: a regression over overlapping sets, a grid fit, and a forecast."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import structdca as sd
from structdca.cli import forecast, hazard
from structdca.cli.output import check_outputs, drawing, write_all
from structdca.cli.work.forecasting import run_forecast
from structdca.cli.work.surfaces import run_hazard
from structdca.hazard.outlook import window_in_words

# The catalog begins after the mainshock, so nothing can be taken from that.
_EPICENTER = (-117.5993, 35.7695)
_MAINSHOCK = "--mainshock 2019-07-06T03:19:53Z --mainshock-magnitude 7.1"
_FAULT = [(-117.736, 35.908), (-117.371, 35.574)]
_START, _RADIUS_KM, _CELL_KM = "2019-07-06T03:20:00Z", 60, 2
_TITLE = "Ridgecrest, July 2019"
_GRID_FIT = "grid-fit.png"


def run_demo(catalog: Path, credit: str, output: str, model: str) -> None:
    folder = Path(output).expanduser()
    check_outputs([folder / _GRID_FIT], [catalog])
    _heading("1. A regression over overlapping sets")
    _regression()

    _heading("2. A grid fit that shrinks more with distance from the fault")
    print(credit)
    _grid_fit(catalog, folder)

    parser = argparse.ArgumentParser()
    commands = parser.add_subparsers()
    hazard.add_commands(commands)
    forecast.add_commands(commands)
    place = list(map(str, _EPICENTER))
    shared = [
        str(catalog),
        f"--output={output}",
        "--fault-ends",
        *map(str, np.ravel(_FAULT)),
        "--center",
        *place,
    ]
    shared += f"--start {_START} --radius-km {_RADIUS_KM} --cell-km {_CELL_KM} --observed region".split()
    _heading("3. A map of the first week's aftershocks")
    run_hazard(parser.parse_args(["hazard", *shared, "--model", model, "--title", _TITLE]), _EPICENTER)
    _heading("4. A forecast from the first day's aftershocks")
    words = [
        *_MAINSHOCK.split(),
        "--epicenter",
        *place,
        "--at",
        "1d",
        "--title",
        f"Aftershock forecast: {_TITLE}",
    ]
    run_forecast(parser.parse_args(["forecast", *shared, *words]))


def _heading(text: str) -> None:
    print(f"\n{text}\n{'=' * len(text)}", flush=True)


def _regression() -> None:
    random = np.random.default_rng(0)
    genes = [f"gene{number}" for number in range(1, 1005)]
    sets = {f"set{number + 1}": genes[5 * number : 5 * number + 8] for number in range(200)}
    X = pd.DataFrame(random.normal(size=(150, len(genes))), columns=genes)
    truth = pd.Series(0.0, genes)
    for name in ("set20", "set120"):
        truth[sets[name]] = random.choice([-1, 1], 8) * random.uniform(0.3, 0.9, 8)
    print(
        "Simulated: 150 samples of 1,004 genes, in 200 sets of 8 that overlap their neighbours.\n"
        "Only set20 and set120 affect the response.\n"
    )
    fit = sd.fit(X, X @ truth + random.normal(size=len(X)), sd.Overlap(sets))
    print(fit.group_summary(), end="\n\n")
    table = pd.DataFrame(fit.summary()).assign(truth=truth)
    print("The leading genes' effects, with 95% intervals, beside the truth:")
    print(table[["estimate", "lower", "upper", "truth"]].head(8).round(2).to_string())
    real = table[table["truth"] != 0]
    held = real["truth"].between(real["lower"], real["upper"]).sum()
    print(f"The intervals hold {held} of the {len(real)} real effects.")


def _grid_fit(catalog: Path, folder: Path) -> None:
    counts = sd.grid_events(
        catalog, _EPICENTER, _RADIUS_KM, _CELL_KM, _START, min_magnitude=2.5, observed="region"
    )
    fit = sd.fit_grid(counts, sd.Monotone(sd.distance_to(counts, _FAULT)), family="poisson")
    print(f"Poisson fit: {int(counts.sum()):,} events in {int(counts.count()):,} cells; loss {fit.loss:,.1f}")
    subtitle = window_in_words(counts.attrs)
    picture = drawing(sd.plot_grid_fit, fit, _FAULT, epicenter=_EPICENTER, title=_TITLE, subtitle=subtitle)
    write_all(folder, {_GRID_FIT: picture})
    print(f"Wrote {folder / _GRID_FIT}")
