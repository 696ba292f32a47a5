"""`structdca enrich`: its options. The work is in cli/work/enriching.py, which loads only when it runs."""

from typing import Any

from structdca.cli.options import PLOTS, add_set_options, add_study_options, probability, work

_DESCRIPTION = """\
Find the gene sets whose genes shift with a response. With neither SAMPLES nor --response,
DATA is a ranked list: a .rnk file, or a table of results from DESeq2, edgeR or limma.
"""
_EXAMPLES = """\
examples:
  structdca enrich expression.gct classes.cls --gene-sets hallmark.gmt
  structdca enrich counts.txt samples.csv -r treatment --pairs patient --normalize --gene-sets go.gmt
  structdca enrich deseq2_results.csv --gene-sets reactome.gmt
"""


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "enrich",
        help="find the gene sets whose genes shift, from samples or a ranked list",
        description=_DESCRIPTION,
        usage="%(prog)s DATA [SAMPLES] --gene-sets FILE [options]",
        epilog=_EXAMPLES,
    )
    parser.set_defaults(run=work("enriching"))
    add = add_study_options(parser).add_argument
    add("--pairs", metavar="NAME", help="each sample's subject or block, within which it is compared")
    add("--score", metavar="COLUMN", help="what ranks a list's genes (default: the signed test statistic)")
    add_set_options(parser.add_argument_group("sets"))
    add = parser.add_argument_group("results").add_argument
    add("-o", "--output", metavar="FOLDER", default="structdca-enrichment", help="default: %(default)s")
    add("--fdr", type=probability, default=0.1, help="the largest q-value to select (default: %(default)s)")
    add("--permutations", type=int, metavar="N", default=1000, help="default: %(default)s")
    add("--seed", type=int, default=0, help="for the permutations (default: %(default)s)")
    add("--plots", **PLOTS)
    add("--plot-set", metavar="SET", help="the set whose genes are drawn (default: the first in the table)")
