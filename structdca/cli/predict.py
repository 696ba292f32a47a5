"""`structdca predict`: its options. The work is in cli/work/predicting.py."""

from typing import Any

from structdca.cli.options import SEVERAL, add_file_options, probability, work


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "predict",
        help="predict new samples from a saved fit",
        description="Predict new samples from a saved fit. Columns are matched by name.",
        usage="%(prog)s FIT DATA [SAMPLES] [options]",
    )
    parser.set_defaults(run=work("predicting"))
    add = parser.add_argument
    add("fit", metavar="FIT", help="the folder that `structdca fit` wrote, or a saved fit (.nc)")
    add("data", metavar="DATA", help="the new samples' features, in any format that `structdca fit` reads")
    add(
        "samples",
        metavar="SAMPLES",
        nargs="?",
        help="a table with the covariates and offset, if DATA lacks them",
    )
    add("--covariates", metavar="FILE", **SEVERAL, help="more such tables")
    add("--offset", metavar="NAME", help="a column, a file or 0 (default: the column that the fit used)")
    add("--weights", metavar="NAME", help="the new samples' weights, for a prediction interval (default: 1)")
    add(
        "--interval",
        choices=["prediction", "confidence", "none"],
        help="for a new observation, or for its mean (default: prediction, if the fit is Gaussian)",
    )
    add(
        "--times",
        type=float,
        nargs="+",
        metavar="T",
        help="for a Cox fit: add the chance of surviving to each",
    )
    add("--strata", metavar="NAME", help="for --times (default: the column that the fit used)")
    add("--level", type=probability, default=0.95, help="of the intervals (default: %(default)s)")
    add("-o", "--output", metavar="FILE", help="a CSV file to write (default: print the table)")
    add_file_options(parser)
