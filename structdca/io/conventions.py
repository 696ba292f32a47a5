"""What particular tools put in their tables: featureCounts, STAR, HTSeq, cBioPortal, GEO and PLINK."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from structdca.errors import listing, warn

GEO_TABLE = "!series_matrix_table_begin"
PEDIGREE = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
# These identify people, and are no variables.
RELATIVES = ("FID", "#FID", "SID", "PAT", "MAT")

# Where features are in rows, a column with such a heading describes them, even if it holds numbers.
_FEATURE_NOTE = re.compile(
    r"description|chr(om(osome)?)?|seqnames|start|end|strand|width|cytoband|locus[ _.]?id|unique_?id"
    r"|(gene|exon|transcript|effective)?[ _.]?length|gc([ _.]?content)?|(start|end)[ _.]position"
    r"|(entrez|ncbi)([ _.]?gene)?([ _.]?id)?|gene[ _.]?(id|name|symbol|(bio)?type)|(hugo|hgnc)[ _.]symbol",
    re.IGNORECASE,
)
_IDENTIFIER = re.compile(r"(entrez|ensembl|ncbi)([ _.]?gene)?([ _.]?id)?|(gene|probe)[ _.]?id", re.IGNORECASE)
# HTSeq's had no underscores before version 0.5.4, and R puts an X in front of them.
_COUNTER = re.compile(
    r"N_(unmapped|multimapping|noFeature|ambiguous)|X?__ambiguous"
    r"|(X?__)?(no_feature|too_low_aQual|not_aligned|alignment_not_unique)"
)
_ENSEMBL = re.compile(r"ENS[A-Z]*[GT]\d{11}")
_SAMPLE = re.compile(r"GSM\d+|[SED]RR\d{6}|TCGA[-.]\w\w[-.]|GTEX[-.]|(.*_)?[ACGT]{14,16}([-.]\d+)?$")
_CBIOPORTAL_NAMES = {"hugosymbol", "entrezgeneid", "compositeelementref", "entitystableid"}
_CLINICAL_TYPE = re.compile(r"#?(STRING|NUMBER|BOOLEAN)", re.IGNORECASE)
_CLINICAL_PRIORITY = re.compile(r"#?\d+")
_DATE = re.compile(r"\d{4}-(03|09|1[0-2])-\d\d|\d\d?-(Mar|Sep|Oct|Nov|Dec)")


def is_feature_note(heading: str) -> bool:
    return _FEATURE_NOTE.fullmatch(heading) is not None


def is_identifier(heading: str) -> bool:
    return _IDENTIFIER.fullmatch(heading) is not None


def _plain(headings: Sequence[str]) -> set[str]:
    """Headings without the letter case and punctuation that R and people change."""
    return {re.sub(r"[ _.]", "", heading.lower()) for heading in headings}


def is_cbioportal(headings: Sequence[str]) -> bool:
    return bool(_CBIOPORTAL_NAMES & _plain([*headings[:3], *headings[-2:]]))


def count_clinical_notes(rows: Sequence[Sequence[str]]) -> int:
    """How many rows cBioPortal has put above a clinical header: names, descriptions, types and priorities.

    Only one column marks them with #, and it may have been moved or removed.
    """
    rows = [list(filter(None, row)) for row in rows]
    for at in range(2, len(rows) - 2):
        if _mostly(_CLINICAL_TYPE.fullmatch, rows[at]):
            # Older files say in between whether each column is of the patient or of the sample.
            ends = (end for end in (at + 2, at + 3) if _mostly(_CLINICAL_PRIORITY.fullmatch, rows[end - 1]))
            return next((end for end in ends if end < len(rows)), 0)
    return 0


def _mostly(matches: Callable[[str], object], cells: Sequence[str]) -> bool:
    return 2 * sum(map(bool, map(matches, cells))) > len(cells)


def are_gene_ids(names: Sequence[str]) -> bool:
    """Whether these are Ensembl's IDs, or the names of STAR's or HTSeq's rows."""
    return _mostly(_ENSEMBL.match, names) or any(map(_COUNTER.fullmatch, names))


def is_read_count(headings: Sequence[str], names: Sequence[str]) -> bool:
    """Whether featureCounts, STAR or HTSeq wrote the table with this header and these names of rows."""
    described = {"geneid", "chr", "length"} <= _plain(list(filter(is_feature_note, headings)))
    return described or any(map(_COUNTER.fullmatch, names))


def lists_features(headings: Sequence[str], names: Sequence[str]) -> bool:
    """Whether a table is of a kind that always has a row for each feature."""
    return (
        is_cbioportal(headings)
        or "ID_REF" in headings
        or is_read_count(headings, names)
        or are_gene_ids(names)
        or _mostly(_SAMPLE.match, headings)
    )


def without_counters(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """Leave out STAR's and HTSeq's totals of the reads that belong to no gene, along either axis."""
    for axis, names in enumerate(frame.axes):
        found = [] if names.dtype.kind in "iu" else [name for name in names if _COUNTER.fullmatch(name)]
        if found:
            found += ["ambiguous"] * ("no_feature" in found and "ambiguous" in names)
            warn(f"Left out {listing(found)} of {source}: they count the reads that belong to no gene.")
            frame = frame.drop(found, axis=axis)
    return frame


def warn_of_dates(genes: pd.Index, source: str) -> None:
    dates = [name for name in genes if _DATE.fullmatch(name)]
    if 0 < 2 * len(dates) < len(genes):
        warn(
            f"{source} has features named {listing(dates, 3)}. A spreadsheet makes such dates of gene "
            "symbols like MARCH1 and SEPT2, and they then match no gene set."
        )


def warn_of_thousands(counts: pd.DataFrame, source: str) -> None:
    """A German spreadsheet writes the count 1200 as 1.200, and then no count reaches a thousand."""
    values = counts.iloc[:, :500].select_dtypes("number").to_numpy(float)
    fractions = values[values % 1 > 0]
    in_thousandths = np.allclose(fractions, fractions.round(3), rtol=0, atol=1e-9)
    if len(fractions) and in_thousandths and fractions.min() > 1 and np.nanmax(values) < 1000:
        warn(f'{source} has the count {fractions[0]:.3f}. If its points mark thousands, give decimal=",".')


def pedigree_columns(headings: Iterable[object]) -> dict[str, int]:
    """The place of each of PLINK's own columns, in whatever order and letter case they are."""
    plain = (str(heading).upper().removeprefix("#") for heading in headings)
    return {name: at for at, name in enumerate(plain) if name in PEDIGREE or name == "SID"}


def is_plink(headings: Sequence[str]) -> bool:
    """Whether this is the header of a .raw, phenotype or covariate file."""
    return "#IID" in headings or {"FID", "IID"} <= pedigree_columns(headings).keys()


def plink_names(families: Sequence[str], individuals: Sequence[str]) -> pd.Index:
    """An individual's ID need only be unique in its family. PLINK joins the two with an underscore."""
    if len(set(individuals)) == len(individuals):
        return pd.Index(individuals, name="IID")
    return pd.Index([f"{one}_{other}" for one, other in zip(families, individuals, strict=True)], name="IID")


def with_plink_gaps(frame: pd.DataFrame) -> pd.DataFrame:
    """-9 is missing. So is 0 for a sex or phenotype of 1 and 2, and such a phenotype is two classes."""
    frame = frame.copy(deep=False)
    pedigree = pedigree_columns(frame.columns)
    # The other columns of a .raw file are variants.
    for place in pedigree.values() if {"MAT", "PHENOTYPE"} <= pedigree.keys() else range(frame.shape[1]):
        name, column = str(frame.columns[place]).upper(), frame.iloc[:, place]
        column = column.mask(column.isin([-9, "-9"]))
        values = set(column.dropna())
        if re.fullmatch(r"SEX|PHENO(TYPE|\d*)", name) and values <= {0, 1, 2} and 2 in values:
            column = column.replace(0, np.nan)
        if name.startswith("PHENO") and set(column.dropna()) == {1, 2}:
            column = column.map({1: "1", 2: "2"}).astype("category")
        frame.isetitem(place, column)
    return frame
