"""Read PLINK genotypes: a .bed file with its .bim and .fam, or the table of `--recode A`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from structdca.errors import InputError, listing, require, warn
from structdca.inputs.datasets import Dataset
from structdca.io.cells import collect
from structdca.io.conventions import PEDIGREE, pedigree_columns, plink_names, with_plink_gaps
from structdca.io.numbers import is_word
from structdca.io.tables import Table, is_parquet
from structdca.io.text import FilePath, existing_file, first_bytes, read_text, refusing, suffix_of
from structdca.runtime import memory

_VARIANT = re.compile(r".+_([ACGTDI]+|\d|HET|<.+>|[-.*])(\(/.+\))?")
_TO_CONVERT = {".vcf": "--vcf", ".bcf": "--bcf", ".bgen": "--bgen", ".pgen": "--pfile", ".ped": "--pedmap"}


def genotype_file(path: FilePath) -> FilePath:
    """The .bed file that a prefix, a .bim or a .fam stands for. Any other path is returned as it is."""
    suffix = suffix_of(path)
    if suffix in (*_TO_CONVERT, ".traw"):
        raise InputError(
            f"{path} holds genotypes in a format that is not read. Convert it with plink2 "
            f"{_TO_CONVERT.get(suffix, '--import-dosage')} and --make-bed, or with --export A for dosages."
        )
    if suffix in (".bim", ".fam"):
        return Path(path).with_suffix(".bed")
    is_prefix = not Path(path).expanduser().exists() and Path(f"{path}.bed").expanduser().is_file()
    return f"{path}.bed" if is_prefix else path


def read_bed(path: FilePath) -> Dataset:
    """Counts of each variant's first allele, with NaN for a missing call."""
    source, found = str(path), existing_file(path)
    if first_bytes(found, 2) != b"\x6c\x1b":
        raise InputError(
            f"{source} is not a PLINK .bed file. It may be empty or packed, or a BED file of intervals, "
            "which has no genotypes."
        )
    pedigree, variants = (_six_columns(Path(source).with_suffix(suffix)) for suffix in (".fam", ".bim"))
    remedy = "Extract a region or a pruned set of variants with PLINK."
    memory.reserve(16 * len(pedigree) * len(variants), f"Reading {source}", remedy)
    open_bed = require("bed_reader", "bio").open_bed
    mismatch = (
        f"{source} is damaged, or does not hold the {len(pedigree):,} samples of its .fam and the "
        f"{len(variants):,} variants of its .bim"
    )
    with refusing(mismatch, ValueError, OSError), open_bed(found, len(pedigree), len(variants)) as bed:
        values = bed.read(dtype="float64", order="C")
    _check_sample_count(found, values, source)
    names = [name if name != "." else ":".join([chrom, *rest]) for chrom, name, _, *rest in variants]
    cells = collect(enumerate(pedigree), source, " ", PEDIGREE, len(PEDIGREE))
    samples = plink_names(*cells.text([0, 1]).T.tolist())
    about = cells.to_frame(np.arange(len(PEDIGREE)), ".").set_axis(PEDIGREE, axis=1).set_axis(samples)
    about = with_plink_gaps(about.drop(columns="IID"))
    alleles = np.array([row[4:] for row in variants], object)
    return Dataset(source, values, samples, pd.Index(names), about, "genotypes", alleles=alleles)


def _check_sample_count(found: Path, values: np.ndarray, source: str) -> None:
    """A byte holds four samples, so the file's size does not show that a .fam has lost or gained a line."""
    n_samples, n_variants = values.shape
    last_bytes = np.memmap(found, np.uint8, "r", offset=3).reshape(n_variants, -1)[:, -1]
    if n_samples % 4 and np.ptp(last_bytes >> 2 * (n_samples % 4)):
        raise InputError(f"{source} holds more samples than the {n_samples:,} of its .fam.")
    # Padding reads as two copies of every first allele, which a real sample has only among few variants.
    if n_variants >= 20 and (values[-1] == 2).all():
        warn(f"The last sample of {source} is blank. Its .fam may have a line too many, or it is damaged.")


def swapped(fitted: np.ndarray, found: np.ndarray, variants: pd.Index, source: str) -> np.ndarray:
    """Which variants count the other allele than a fit did. PLINK counts the one that is rarer in a file."""

    def agree(pairs: np.ndarray) -> np.ndarray:
        # An allele that no sample has is written 0 or a dot.
        return ((pairs == fitted) | np.isin(pairs, ["0", "."]) | np.isin(fitted, ["0", "."])).all(axis=1)

    same, turned = agree(found), agree(found[:, ::-1])
    if (odd := ~same & ~turned).any():
        first = odd.argmax()
        raise InputError(
            f"In {source}, {listing(variants[odd], 3)} have other alleles than in the fit: the first has "
            f"{'/'.join(found[first])}, not {'/'.join(fitted[first])}. Check the strand and the genome build."
        )
    return ~same


def _six_columns(path: Path) -> list[list[str]]:
    """The rows of a .fam or .bim file. bed-reader would miscount them if the file had been edited."""
    if not path.expanduser().is_file():
        raise InputError(f"{path.with_suffix('.bed')} needs {path} beside it.")
    rows = [line.split() for line in read_text(path).split("\n")]
    for line, row in enumerate(rows, 1):
        if row and len(row) != 6:
            raise InputError(f"Line {line} of {path} has {len(row)} fields, where PLINK writes 6.")
    rows = [row for row in rows if row and row[1] != "IID"]  # a header, which PLINK does not write
    if not rows:
        raise InputError(f"{path} is empty.")
    return rows


def from_raw(table: pd.DataFrame, source: str) -> Dataset:
    """Part a .raw table into its pedigree and its variants."""
    pedigree = pedigree_columns(table.columns)
    # A column that was added among the pedigree's, such as an age, has no allele in its heading.
    before = table.columns[: pedigree.get("PHENOTYPE", 0)]
    added = [at for at, heading in enumerate(before) if not _VARIANT.fullmatch(str(heading))]
    about = table.iloc[:, sorted({*pedigree.values(), *added})]
    values = table.drop(columns=about.columns)
    return Dataset(source, values, table.index, values.columns, about, "genotypes")


def read_headless(path: FilePath) -> Table | None:
    """A .fam, phenotype, covariate or eigenvector file with PLINK's headings, if it has none of its own."""
    suffix, stem = suffix_of(path), Path(path).name.split(".")[0]
    if is_parquet(path):
        return None
    table = Table(path, header=False)
    first = table.first_row()
    if suffix == ".fam" and len(first) == len(PEDIGREE):
        return table.headed(PEDIGREE)
    # Such a line has a family, an individual and then numbers.
    if len(first) < 3 or any(map(is_word, first[2:])) or suffix in (".csv", ".xlsx"):
        return None
    numbers = range(1, len(first) - 1)
    prefix = {".eigenvec": "PC", ".cov": "COV", ".covar": "COV", ".phe": "PHENO", ".pheno": "PHENO"}
    return table.headed(["FID", "IID", *(f"{prefix.get(suffix, stem)}{number}" for number in numbers)])
