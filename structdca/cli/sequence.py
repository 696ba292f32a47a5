"""The options of the commands that start from a catalog and a fault. cli/work/sequence.py acts on them."""

import argparse
from typing import Any

from structdca.cli.options import PLOTS, SEVERAL


def add_fault_options(group: Any, required: bool = True) -> None:
    source = group.add_mutually_exclusive_group(required=required)
    source.add_argument("--fault", metavar="FILE", help="a GIS file, or a ShakeMap, FSP or OpenQuake rupture")
    source.add_argument(
        "--fault-ends", type=float, nargs=4, metavar=("LON", "LAT", "LON", "LAT"), help="or a straight fault"
    )
    group.add_argument("--fault-crs", metavar="CRS", help="if the fault's file states none")
    group.add_argument("--fault-layer", metavar="NAME", help="if it holds several layers")


def add_sequence_options(parser: argparse.ArgumentParser, window: bool = True) -> None:
    """CATALOG, the fault, how to read the catalog, which events to keep, and the grid.

    A forecast sets the end of its own window, so it has no `window` of these options.
    """
    parser.add_argument(
        "catalog", metavar="CATALOG", help="a table, QuakeML, GeoJSON, ZMAP, NDK, hypoDD and more"
    )
    add_fault_options(parser.add_argument_group("the fault (default: the epicentre alone)"), required=False)

    add = parser.add_argument_group(
        "the events (times are ISO 8601, in --timezone or else UTC, unless they state a zone)"
    ).add_argument
    add(
        "--mainshock",
        metavar="TIME",
        help="the event within a minute of this (default: the window's largest)",
    )
    add("--start", metavar="TIME", help="count events from this time (default: just after the mainshock)")
    add("--min-magnitude", type=float, metavar="M")
    if window:
        add("--max-magnitude", type=float, metavar="M")
        add(
            "--end", metavar="TIME", help="count events before this time (default: to the end of the catalog)"
        )
        add("--days", type=float, help="or for this many days from the start")

    add = parser.add_argument_group("the grid").add_argument
    add("--center", type=float, nargs=2, metavar=("LON", "LAT"), help="default: the mainshock's epicentre")
    add(
        "--radius-km",
        type=float,
        metavar="KM",
        help="default: 1.5 rupture lengths, widened to hold the fault and the aftershocks",
    )
    add(
        "--cell-km", type=float, metavar="KM", help="default: a round size, with 15 to 38 cells to the radius"
    )
    add("--box", type=float, nargs=4, metavar=("WEST", "SOUTH", "EAST", "NORTH"), help="a region in degrees")
    add("--region", metavar="FILE", help="a region as polygons, or a raster whose cells to use")
    add(
        "--observed",
        choices=["region", "catalog"],
        help="the catalog covers the whole region, or only its own range of longitude and latitude "
        "(default: the region, with a warning if that looks wrong)",
    )

    add = parser.add_argument_group("reading the catalog").add_argument
    add(
        "--columns",
        **SEVERAL,
        metavar="ROLE=NAME",
        help="such as time=When, or depth=3 from 0",
    )
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="for dates such as 06/07/2019")
    add(
        "--timezone",
        metavar="ZONE",
        help="of times that state none, in the catalog and in options, such as Europe/Rome (default: UTC)",
    )
    add("--depth-unit", choices=["km", "m", "ft"])
    add("--event-types", nargs="+", metavar="TYPE", help="types to keep, or all (default: earthquakes)")
    add("--crs", help="if the coordinates are not WGS 84 degrees")
    add("--layer", metavar="NAME", help="if a GIS file holds several layers")
    add("--sheet", metavar="NAME", help="if a workbook holds several sheets")


def add_map_options(parser: argparse.ArgumentParser, output: str) -> Any:
    """Where the results go and how the map looks. Returns the group, for more options."""
    group = parser.add_argument_group("results")
    add = group.add_argument
    add("-o", "--output", metavar="FOLDER", default=output, help="default: %(default)s")
    add("--boundaries", metavar="FILE", help="outlines to draw, such as counties or a coast")
    add("--title", help="of the map")
    add("--plots", **PLOTS)
    return group
