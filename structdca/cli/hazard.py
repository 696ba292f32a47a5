"""`structdca hazard`: its options. The work is in cli/work/surfaces.py, which loads only when it runs."""

from typing import Any

from structdca.cli.options import SEVERAL, probability, work
from structdca.cli.sequence import add_map_options, add_sequence_options

_EXAMPLES = """\
examples:
  structdca hazard catalog.csv --fault rupture.json
  structdca hazard catalog.csv --fault-ends -117.736 35.908 -117.371 35.574 --days 7 --min-magnitude 2.5
  structdca hazard catalog.csv --fault trace.geojson --model paper --radius-km 150 --cell-km 5
"""


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "hazard",
        help="map aftershock activity from a catalog and a fault",
        description="Map aftershock activity from a catalog and a fault, as a picture, NetCDF and GeoTIFF.",
        usage="%(prog)s CATALOG [--fault FILE] [options]",
        epilog=_EXAMPLES,
    )
    parser.set_defaults(run=work("surfaces", "run_hazard"))
    add_sequence_options(parser)
    add = parser.add_argument_group("the model").add_argument
    add(
        "--model",
        choices=["forecast", "paper", "optimum"],
        default="forecast",
        help="forecast (the default) maps expected counts; paper is the paper's recipe on log(1 + count); "
        "optimum is that model's exact optimum",
    )
    add("--covariates", **SEVERAL, metavar="RASTER", help="forecast: may explain the rate")
    add("--level", type=probability, help="forecast: of the rate's interval (default: 0.95)")
    add("--weight", metavar="COLUMN", help="paper, optimum: sum this column in place of counting")
    add("--noise-variance", type=float, metavar="V", help="paper, optimum: known (default: estimated)")
    add("--family", choices=["gaussian", "poisson"], help="optimum: poisson fits the counts themselves")
    results = add_map_options(parser, "structdca-hazard")
    results.add_argument("--csep", action="store_true", help="forecast: also write CSEP's gridded format")
