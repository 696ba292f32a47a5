"""Run `structdca finemap`: match a GWAS table to its LD, fit, sample, and write the results."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import structdca as sd
from structdca.cli.options import named_files, refuse_negative_seed
from structdca.cli.output import Writers, check_outputs, drawing, write_all
from structdca.cli.work.column_coding import FIT_FILE
from structdca.cli.work.structures import load_structure
from structdca.cli.work.variables import is_file
from structdca.errors import InputError, listing, warn
from structdca.io.associations import read_associations
from structdca.io.linkage import Linkage, read_ld
from structdca.io.tables import write_csv
from structdca.labels import refuse_repeats

_OTHER_STRAND = str.maketrans("ACGT", "TGCA")
# Below this share of the usual sample size, a variant's z-score is a twentieth too small for its LD.
_FEWEST_SAMPLES = 0.9


def run(arguments: Namespace) -> None:
    refuse_negative_seed(arguments)
    if stray := [pair for pair in arguments.columns if "=" not in pair]:
        raise InputError(f"--columns takes pairs such as z=Zscore, not {listing(stray)}.")
    folder, plot = Path(arguments.output).expanduser(), f"inclusion.{arguments.plots}"
    names = [FIT_FILE, "summary.txt", "features.csv"]
    # An order has no inclusion probabilities.
    samples = not arguments.order and arguments.rule in (None, "union")
    if samples:
        names += ["inclusion.csv", "credible_sets.csv", *[plot] * (arguments.plots != "none")]
    check_outputs([folder / name for name in names], [*filter(is_file, named_files(arguments))])

    columns = dict(pair.split("=", 1) for pair in arguments.columns)
    table = read_associations(arguments.gwas, columns, arguments.decimal)
    table, ld = _matched(table, read_ld(arguments.ld, arguments.variants, arguments.decimal), arguments)
    fit = sd.fit_summary(
        z=table["z"],
        ld=ld,
        n=_sample_size(table, arguments),
        structure=load_structure(arguments, table.index),
        check_ld=arguments.check_ld,
    )
    reports: list[object] = [summary := fit.summary(arguments.level)]
    tables = {"features.csv": pd.DataFrame(summary).join(table.filter(["z", "effect_allele"]))}
    writers: Writers = {FIT_FILE: fit.save}
    if samples:
        reports.append(found := fit.inclusion(arguments.seed, level=arguments.level))
        sets = found.credible_sets
        sets["members"] = ["; ".join(map(str, members)) for members in sets["members"]]
        tables |= {"inclusion.csv": found.table, "credible_sets.csv": sets}
        writers[plot] = drawing(found.plot)
    report = "\n\n".join(map(str, reports)) + "\n"
    writers["summary.txt"] = lambda path: path.write_text(report, "utf-8")
    writers |= {name: partial(write_csv, frame, index=True) for name, frame in tables.items()}
    write_all(folder, {name: writers[name] for name in names})
    print(f"\n{report}\nWrote to {folder}: {', '.join(names)}")


def _sample_size(table: pd.DataFrame, arguments: Namespace) -> float:
    sizes = table["n"].dropna() if "n" in table else pd.Series()
    if len(sizes) and len(few := sizes.index[sizes < _FEWEST_SAMPLES * sizes.median()]):
        warn(
            f"{listing(few)} had under {_FEWEST_SAMPLES:.0%} of the usual sample size, so their z-scores "
            "may not agree with the LD. Consider leaving them out."
        )
    if arguments.n is None and not len(sizes):
        raise InputError(f"{arguments.gwas} has no column of sample sizes. Give the study's size with -n.")
    return float(sizes.median()) if arguments.n is None else arguments.n


def _matched(table: pd.DataFrame, ld: Linkage, arguments: Namespace) -> tuple[pd.DataFrame, np.ndarray]:
    """The usable variants, and their LD for the alleles whose effects the table gives."""
    gwas, by_name = arguments.gwas, ld.names is not None and not isinstance(table.index, pd.RangeIndex)

    def keep(kept: np.ndarray, fault: str) -> pd.DataFrame:
        if kept.all():
            return table
        lost = f"{np.count_nonzero(~kept):,} of the {len(kept):,} variants in {gwas} {fault}"
        lost += f": {listing(table.index[~kept])}."
        if not (kept.any() and arguments.drop_incomplete):
            raise InputError(lost + " To leave them out, add --drop-incomplete." * bool(kept.any()))
        warn(f"{lost} They are left out.")
        return table[kept]

    if by_name and ld.names is not None:
        ld = _without_allele_suffixes(ld, ld.names, table.index)
        table = table.assign(row=pd.Index(ld.names).get_indexer(table.index))
        fault = f"do not match the names in {arguments.ld} (such as {listing(pd.Index(ld.names)[:2])})"
        table = keep(table["row"].to_numpy() >= 0, fault)
    elif len(table) != len(ld.matrix):
        remedy = "Name its rows with --variants" if ld.names is None else "Add --columns variant=NAME"
        raise InputError(
            f"{gwas} has {len(table):,} variants, but {arguments.ld} has {len(ld.matrix):,}. {remedy}."
        )
    else:
        table = table.assign(row=range(len(table))).set_axis(table.index if ld.names is None else ld.names)
    refuse_repeats(table.index, gwas)
    table = keep(np.isfinite(table["z"].to_numpy()), "have no z-score")
    # A variant that is constant in the panel has no correlation with most others.
    gaps = np.isnan(ld.matrix[np.ix_(table["row"], table["row"])])
    table = keep(~gaps.diagonal() & (gaps.mean(axis=1) <= 0.5), f"have no LD in {arguments.ld}")

    signs, alleles = np.ones(len(table)), "are taken to be the LD's"
    if ld.alleles is not None and "effect_allele" in table:
        others = table.get("other_allele", [""] * len(table))
        signs = np.array(list(map(_sign, table["effect_allele"], others, *ld.alleles[table["row"]].T)))
        table, signs = keep(signs != 0, "have other alleles in the LD"), signs[signs != 0]
        alleles = f"were matched to the LD's, with {np.count_nonzero(signs < 0):,} swapped"
    print(f"Matched {len(table):,} variants by {'name' if by_name else 'position'}. Their alleles {alleles}.")
    return table, ld.matrix[np.ix_(table["row"], table["row"])] * signs * signs[:, None]


def _without_allele_suffixes(ld: Linkage, names: pd.Index, wanted: pd.Index) -> Linkage:
    """PLINK's --recode A writes rs123_T for a count of the allele T."""
    parts = names.str.extract(r"^(.+)_([ACGT]+)$")
    if names.isin(wanted).any() or parts[0].isna().any() or parts[0].duplicated().any():
        return ld
    return Linkage(ld.matrix, pd.Index(parts[0]), np.column_stack([parts[1], [""] * len(names)]))


def _sign(effect: str, other: str, counted: str, uncounted: str) -> int:
    """1 if the LD counts the effect allele, -1 if the other, and 0 if neither. An unknown allele is ""."""
    for ours in ((effect, other), (effect.translate(_OTHER_STRAND), other.translate(_OTHER_STRAND))):
        for sign, theirs in ((1, (counted, uncounted)), (-1, (uncounted, counted))):
            if all(own == their or not (own and their) for own, their in zip(ours, theirs, strict=True)):
                return sign
    return 0
