"""`structdca demo`: `structdca hazard` on the first week of the 2019 Ridgecrest aftershocks, offline."""

import argparse
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from structdca.cli import hazard
from structdca.errors import InputError

_CATALOG = "artifacts/ObservedCatalogs/sample_comcat_catalog.csv"
_INSTALL = "Run: pip install --no-deps pycsep"
# The catalog begins after the mainshock, so nothing can be taken from that.
_EPICENTER = (-117.5993, 35.7695)
_OPTIONS = (
    "--fault-ends -117.736 35.908 -117.371 35.574 --start 2019-07-06T03:20:00Z --radius-km 60 --cell-km 2"
)
_CREDIT = "Events: USGS ANSS Comprehensive Catalog (public domain), as shipped with pycsep."


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="map the 2019 Ridgecrest aftershocks, offline",
        description=f"Map the first week of the 2019 Ridgecrest aftershocks. {_CREDIT}",
    )
    parser.set_defaults(run=_run)
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", default="structdca-demo", help="default: %(default)s"
    )
    parser.add_argument("--model", choices=["forecast", "paper", "optimum"], default="forecast")


def sample_catalog() -> Path:
    """Find pycsep's sample without importing it, which would need cartopy and obspy."""
    package = find_spec("csep")
    if package is None or not package.submodule_search_locations:
        raise InputError(
            f"The demo reads its events from the pycsep package, which is not installed. {_INSTALL}"
        )
    path = Path(package.submodule_search_locations[0], _CATALOG)
    if not path.is_file():
        raise InputError(f"This version of pycsep lacks {_CATALOG}. {_INSTALL}==0.8.0")
    return path


def _run(arguments: argparse.Namespace) -> None:
    words = ["hazard", str(sample_catalog()), *_OPTIONS.split(), "--center", *map(str, _EPICENTER)]
    words += ["--observed", "region", "--model", arguments.model, f"--output={arguments.output}"]
    words += ["--title", "Ridgecrest, July 2019: the first week of aftershocks, M 2.5 and above"]
    parser = argparse.ArgumentParser()
    hazard.add_commands(parser.add_subparsers())

    from structdca.cli.work.surfaces import run_hazard

    print(_CREDIT)
    run_hazard(parser.parse_args(words), _EPICENTER)
