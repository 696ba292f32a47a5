"""The options that `fit` and `predict` share."""

import argparse


def add_file_options(parser: argparse.ArgumentParser) -> None:
    files = parser.add_argument_group("reading the data")
    files.add_argument(
        "--sample-column",
        metavar="NAME",
        help="the column that names the samples (default: the first, if it holds names; 'none' to ignore it)",
    )
    files.add_argument(
        "--genes-in-rows",
        "--features-in-rows",
        action="store_true",
        help="DATA has a row for each feature and a column for each sample",
    )
    files.add_argument(
        "--feature-column",
        metavar="NAME",
        help="with features in rows, the column that names them (default: the first)",
    )
    files.add_argument("--collapse", choices=["max", "mean"], help="merge features that share a name")
    files.add_argument(
        "--feature-names", metavar="FILE", help="names for an npz or mtx matrix, one on each line"
    )
    files.add_argument("--sample-names", metavar="FILE", help="likewise for its samples")
    files.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row of DATA holds names (default: worked out)",
    )
    files.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',' (default: worked out)"
    )


def probability(text: str) -> float:
    if not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"must lie between 0 and 1, such as 0.95, not {text}")
    return float(text)


def named_files(arguments: argparse.Namespace) -> list[str]:
    """Every word on the command line that could be the path of an input."""
    values = [value for name, value in vars(arguments).items() if name != "output"]
    words = [word for value in values for word in (value if isinstance(value, list) else [value])]
    return [word for word in words if isinstance(word, str)]
