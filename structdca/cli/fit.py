"""`structdca fit`: its options. The work is in cli/work/fitting.py, which loads only when it runs."""

import argparse
from typing import Any

from structdca.cli.options import PLOTS, add_set_options, add_study_options, probability, work

_EXAMPLES = """\
examples:
  structdca fit data.csv --response yield
  structdca fit X.csv.gz y.csv --covariates age sex --output results
  structdca fit expression.gct classes.cls --gene-sets hallmark.gmt
  structdca fit counts.txt samples.xlsx --response group --normalize
  structdca fit data.csv --time months --event died
"""


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "fit",
        help="select the features, groups or gene sets that explain a response",
        description="Select the features, groups or gene sets that explain a response.",
        usage="%(prog)s DATA [SAMPLES ...] [--response NAME] [options]",
        epilog=_EXAMPLES,
    )
    parser.set_defaults(run=work("fitting"))
    _add_variables(add_study_options(parser))
    add_structure_options(parser.add_argument_group("structure"))
    _add_model(parser.add_argument_group("model"))
    _add_results(parser.add_argument_group("results"))


def _add_variables(group: Any) -> None:
    add = group.add_argument
    add("--time", metavar="NAME", help="for a Cox model: the time to the event, or to censoring")
    add("--event", metavar="NAME", help="whether the event was seen: 0/1, 1/2, true/false, or see --positive")
    add("--strata", metavar="NAME", help="labels of groups that each have their own baseline hazard")
    add("--trials", metavar="NAME", help="the response counts successes in this many trials (or a number)")
    add("--weights", metavar="NAME", help="a weight for each sample")
    add("--frequency-weights", action="store_true", help="the weights count repeats, not precisions")
    add("--offset", metavar="NAME", help="a known part of the linear predictor, such as log exposure")


def add_structure_options(group: Any) -> None:
    add = group.add_argument
    add("--groups", metavar="FILE", help="a table that gives each feature one group")
    add_set_options(group)
    add(
        "--rule",
        choices=["union", "deeper-stronger", "deeper-weaker"],
        help="how overlapping sets combine (default: union, which asks which sets matter)",
    )
    add("--depth", choices=["inclusion", "count"], help="what makes a region deeper (default: inclusion)")
    add("--order", metavar="FILE", help="feature,score rows or from,to edges; later features are shrunk more")
    add("--decreasing", action="store_true", help="reverse the order")


def _add_model(group: Any) -> None:
    add, switch = group.add_argument, {"action": argparse.BooleanOptionalAction, "default": True}
    add(
        "--family",
        type=lambda word: word.replace("-", "_"),
        choices=["gaussian", "binomial", "multinomial", "poisson", "negative_binomial", "cox"],
        help="default: binomial or multinomial for labels, cox with --event, otherwise gaussian",
    )
    add("--prior", choices=["auto", "sparse", "flat"], default="auto", help="flat is the paper's")
    add(
        "--solver",
        choices=["auto", "dca", "dca-euclidean", "em", "pgd"],
        default="auto",
        help="auto is the fast one; the others are the paper's, for reference",
    )
    add("--backend", default="auto", metavar="NAME", help="where to compute: auto, numpy or cupy")
    add("--form", choices=["auto", "direct", "cg"], default="auto", help="factor, or use conjugate gradients")
    add(
        "--products",
        choices=["float64", "float32"],
        default="float64",
        help="float32 searches in single precision, and finishes in float64",
    )
    add("--noise-variance", type=float, metavar="V", help="a known noise variance (default: estimated)")
    add("--bounds", type=float, nargs=2, metavar=("A", "B"), help="the least and the greatest precision")
    add("--a0", type=float, help="shape of the noise variance's inverse-gamma prior")
    add("--b0", type=float, help="scale of that prior")
    add("--standardize", **switch, help="scale to unit variance before fitting")
    add("--intercept", **switch, help="fit an intercept")
    add("--init", metavar="FIT", help="start from a saved fit, or from 'marginal'")
    add("--tol", type=float, help="the stopping tolerance")
    add("--max-iter", type=int, metavar="N", help="the most iterations")


def _add_results(group: Any) -> None:
    add = group.add_argument
    add("-o", "--output", metavar="FOLDER", default="structdca-results", help="default: %(default)s")
    add("--level", type=probability, default=0.95, help="of the intervals (default: %(default)s)")
    add(
        "--intervals",
        choices=["marginal", "conditional"],
        default="marginal",
        help="marginal ones cover whether or not a feature is selected; conditional ones surround coef",
    )
    add("--inclusion", action="store_true", help="also estimate posterior inclusion probabilities")
    add("--seed", type=int, default=0, help="for --inclusion (default: %(default)s)")
    add("--plots", **PLOTS)
    add("--progress", action=argparse.BooleanOptionalAction, help="default: for long work at a terminal")
