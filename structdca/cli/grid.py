"""`structdca grid`: its options. The work is in cli/work/surfaces.py, which loads only when it runs."""

from typing import Any

from structdca.cli.options import work
from structdca.cli.sequence import add_fault_options, add_map_options

_EXAMPLES = """\
examples:
  structdca grid displacement.tif --fault rupture.json
  structdca grid landslides.nc --variable count --fault trace.shp --family poisson
"""


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "grid",
        help="shrink a raster, more strongly with distance from a fault",
        description="Shrink a raster towards 0, more strongly with distance from a fault.",
        usage="%(prog)s RASTER --fault FILE [options]",
        epilog=_EXAMPLES,
    )
    parser.set_defaults(run=work("surfaces", "run_grid"))
    parser.add_argument("raster", metavar="RASTER", help="NetCDF, GeoTIFF, or an Esri ASCII grid")
    add_fault_options(parser.add_argument_group("the fault"))
    add = parser.add_argument_group("reading the raster").add_argument
    add("--variable", metavar="NAME", help="a variable or band, if there are several")
    add("--crs", help="if the file states none, such as EPSG:32611")
    add = parser.add_argument_group("the model").add_argument
    add(
        "--model",
        choices=["optimum", "paper"],
        default="optimum",
        help="exact (the default), or the paper's recipe",
    )
    add("--family", choices=["gaussian", "poisson"], help="poisson for counts (default: gaussian)")
    add("--noise-variance", type=float, metavar="V", help="a known noise variance (default: estimated)")
    add("--b0", type=float, help="the scale of its prior, in squared units of the data (default: 1)")
    add("--log1p", action="store_true", help="fit log(1 + value)")
    add("--baseline", type=float, default=0.0, metavar="VALUE", help="subtract this first (default: 0)")
    add("--decreasing", action="store_true", help="shrink more near the fault instead")
    results = add_map_options(parser, "structdca-grid")
    results.add_argument(
        "--epicenter", type=float, nargs=2, metavar=("LON", "LAT"), help="to mark on the map"
    )
