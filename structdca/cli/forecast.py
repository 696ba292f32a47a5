"""`structdca forecast`: its options. The work is in cli/work/forecasting.py, which loads when it runs."""

from typing import Any

from structdca.cli.options import SEVERAL, work
from structdca.cli.sequence import add_map_options, add_sequence_options

_EXAMPLES = """\
examples:
  structdca forecast catalog.csv
  structdca forecast catalog.csv --fault rupture.json --at 6h --horizons 1d 1w --magnitudes 4 5 6 --csep

This is a research tool and no official forecast. It does not model shaking.
"""


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "forecast",
        help="forecast aftershocks: how many, how large, where and by when",
        description="Forecast aftershocks, as a one-page picture, a table, NetCDF and GeoTIFF.",
        usage="%(prog)s CATALOG [--at WHEN] [options]",
        epilog=_EXAMPLES,
    )
    parser.set_defaults(run=work("forecasting", "run_forecast"))
    add = parser.add_argument_group("the forecast").add_argument
    add(
        "--at",
        metavar="WHEN",
        help="its start: a time, or a span after the mainshock such as 6h (default: after the last event)",
    )
    add("--horizons", metavar="SPAN", help="its periods (default: 1d 7d 30d)", **SEVERAL)
    add("--magnitudes", type=float, metavar="M", help="its least magnitudes (default: 3 4 5 6)", **SEVERAL)
    add("--mainshock-magnitude", type=float, metavar="M", help="if the catalog misstates it")
    add(
        "--epicenter",
        type=float,
        nargs=2,
        metavar=("LON", "LAT"),
        help="of a mainshock that the catalog lacks, with --mainshock and --mainshock-magnitude",
    )
    add("--covariates", metavar="RASTER", help="may explain where events fall", **SEVERAL)
    add("--seed", type=int, default=0, help="of the simulated futures (default: 0)")
    add_sequence_options(parser, window=False)
    add = add_map_options(parser, "structdca-forecast").add_argument
    add(
        "--map-horizon", metavar="SPAN", help="the period that the page maps (default: the nearest to a week)"
    )
    add("--map-magnitude", type=float, metavar="M", help="default: the largest with three events expected")
    add("--csep", action="store_true", help="also write each period in CSEP's gridded format")
