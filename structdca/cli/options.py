"""The options that several commands share."""

import argparse
from collections.abc import Callable
from importlib import import_module
from typing import Any

from structdca.errors import InputError

SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
PLOT_FORMATS = ("png", "pdf", "svg")
PLOTS: dict[str, Any] = {"choices": [*PLOT_FORMATS, "none"], "default": "png", "help": "default: %(default)s"}


def work(module: str, function: str = "run") -> Callable[[argparse.Namespace], None]:
    """A function of cli/work/, which is imported only when its command runs."""
    return lambda arguments: getattr(import_module(f"structdca.cli.work.{module}"), function)(arguments)


def add_study_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """The arguments that `read_study` reads. Returns the group of variables, for a command to add its own."""
    add = parser.add_argument
    add("data", metavar="DATA", help="the features: a table, GCT, .h5ad, 10x, GEO, PLINK or a matrix")
    add(
        "samples",
        metavar="SAMPLES",
        nargs="?",
        help="a table or CLS file with the response, if DATA lacks it",
    )
    add("more_samples", metavar="...", nargs="*", default=[], help="more tables of samples")
    variables = parser.add_argument_group("variables (NAME is a column of SAMPLES or DATA, or a file)")
    add = variables.add_argument
    several: dict[str, Any] = {"metavar": "NAME", **SEVERAL}
    add("-r", "--response", metavar="NAME", help="what to explain (default: the one column of SAMPLES)")
    add("--positive", metavar="CLASS", help="the class that counts as 1, against all the others")
    add("--covariates", **several, help="adjust for these, without selection; labels become 0/1 columns")
    add("--labels", **several, help="the response or covariates whose numbers are labels, such as batches")
    add("--ignore", **several, help="columns of DATA that are not features")
    add(
        "--drop-incomplete",
        action="store_true",
        help="leave out the samples that lack one of these variables",
    )
    add = parser.add_argument_group("preparing the features").add_argument
    add("--normalize", action="store_true", help="turn counts into log2(1 + counts per million)")
    add(
        "--missing",
        choices=["refuse", "drop", "impute"],
        default="refuse",
        help="features with gaps: drop them, or fill in their means (default: refuse)",
    )
    add("--id-map", metavar="FILE", help="a table that translates the features' names")
    add_file_options(parser)
    return variables


def add_set_options(group: argparse._ArgumentGroup) -> None:
    """The arguments that `load_sets` reads."""
    group.add_argument(
        "--gene-sets", metavar="FILE", help="sets that may overlap: GMT, GMX, GRP or a membership table"
    )
    group.add_argument(
        "--set-size",
        type=int,
        nargs=2,
        metavar=("MIN", "MAX"),
        help="keep sets with this many members in DATA",
    )


def add_file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the data").add_argument
    add(
        "--sample-column",
        metavar="NAME",
        help="the column that names the samples (default: whichever holds their names; 'none' to ignore it)",
    )
    add(
        "--genes-in-rows",
        "--features-in-rows",
        action="store_true",
        help="DATA has a row for each feature and a column for each sample",
    )
    add(
        "--feature-column",
        metavar="NAME",
        help="with features in rows, the column that names them; a column of an .h5ad's var; 'id' for 10x",
    )
    add("--layer", metavar="NAME", help="a layer of an .h5ad file, or 'raw' (default: X)")
    add("--sheet", metavar="NAME", help="the sheet of a workbook (default: the first)")
    add("--samples-sheet", metavar="NAME", help="that of SAMPLES, if DATA is a workbook too")
    add("--collapse", choices=["max", "mean", "sum"], help="merge features that share a name")
    add("--feature-names", metavar="FILE", help="names for an npz or mtx matrix, one on each line")
    add("--sample-names", metavar="FILE", help="likewise for its samples")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row of DATA holds names (default: worked out)",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',' (default: worked out)")


def probability(text: str) -> float:
    if not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"must lie between 0 and 1, such as 0.95, not {text}")
    return float(text)


def named_files(arguments: argparse.Namespace) -> list[str]:
    """Every word on the command line that could be the path of an input."""
    values = [value for name, value in vars(arguments).items() if name != "output"]
    words = [word for value in values for word in (value if isinstance(value, list) else [value])]
    return [word for word in words if isinstance(word, str)]


def refuse_negative_seed(arguments: argparse.Namespace) -> None:
    if arguments.seed < 0:
        raise InputError("--seed must not be negative.")
