"""`structdca finemap`: its options. The work is in cli/work/fine_mapping.py."""

import argparse
from typing import Any

from structdca.cli.fit import add_structure_options
from structdca.cli.options import PLOTS, SEVERAL, probability, work

_EXAMPLES = """\
examples:
  structdca finemap region.tsv region_ld.csv -n 50000
  structdca finemap gwas.glm.linear panel.ld --variants panel.bim --drop-incomplete
"""


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "finemap",
        help="find credible sets of variants from GWAS summary statistics and LD",
        description="Find credible sets of variants in one region, from GWAS summary statistics and LD.",
        usage="%(prog)s GWAS LD [-n N] [options]",
        epilog=_EXAMPLES,
    )
    parser.set_defaults(run=work("fine_mapping"))
    add = parser.add_argument
    add("gwas", metavar="GWAS", help="a table of variants with z-scores, or effects and standard errors")
    add("ld", metavar="LD", help="their correlations r: a square table, npy, npz, .bin or PLINK's pairs")
    add("-n", "--n", type=float, help="the study's sample size (default: the median of its column)")
    add = parser.add_argument_group("reading the data").add_argument
    add("--variants", metavar="FILE", help="the LD's rows in order: a .bim file, or a list of names")
    add(
        "--columns",
        **SEVERAL,
        default=[],
        metavar="ROLE=NAME",
        help="GWAS's headings for variant, z, beta, odds_ratio, se, p, n, effect_allele or other_allele",
    )
    add(
        "--drop-incomplete",
        action="store_true",
        help="leave out the variants that lack a z-score or LD, or whose alleles do not match",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',' (default: worked out)")
    add(
        "--check-ld",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="look for z-scores that contradict the LD; needless if the LD is the study's own",
    )
    add_structure_options(parser.add_argument_group("structure"))
    add = parser.add_argument_group("results").add_argument
    add("-o", "--output", metavar="FOLDER", default="structdca-finemap", help="default: %(default)s")
    add("--level", type=probability, default=0.95, help="of the sets and intervals (default: %(default)s)")
    add("--seed", type=int, default=0, help="for the sampler (default: %(default)s)")
    add("--plots", **PLOTS)
