"""Tables with a row for each sample, and how their rows are matched to the samples of DATA."""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from structdca.cli.work.dataset import as_labels, column_of, has_names, sheets_of
from structdca.errors import InputError, listing, quote, warn
from structdca.inputs.datasets import Dataset
from structdca.inputs.matrix import densified
from structdca.io import plink
from structdca.io.conventions import with_plink_gaps
from structdca.io.expression import read_cls
from structdca.io.layout import is_name_heading
from structdca.io.matrices import read_arrays, read_matrix_market
from structdca.io.tables import Table
from structdca.io.text import suffix_of
from structdca.labels import match_names, refuse_repeats

# featureCounts heads a column with the path of its alignments, and aligners add to that name.
_ALIGNMENTS = re.compile(
    r"([._]?Aligned\.(sortedByCoord\.)?out|[._](sort(ed)?|dedup|markdup|aligned))*\.(bam|sam|cram)$"
    r"|[._]?ReadsPerGene\.out\.tab$|\.(htseq[._-])?counts?(\.txt|\.tsv)?$",
    re.IGNORECASE,
)
_TCGA = re.compile(r"TCGA[-.](\w\w)[-.](\w{4})(?:[-.](\d\d)([A-Z])?)?")


def read_sample_table(
    path: str, arguments: Namespace, profile: str | None = None, header: bool | None = None
) -> pd.DataFrame:
    """A file with a row for each sample. Its columns always have names."""
    suffix = suffix_of(path)
    if suffix == ".cls":
        return read_cls(path, name=profile).to_frame()
    if suffix in (".npy", ".npz", ".mtx"):
        return _read_vectors(path, suffix)
    sheet = sheets_of(arguments)[1] if path == arguments.samples else None
    of_plink = suffix == ".fam" or suffix_of(plink.genotype_file(arguments.data)) in (".bed", ".raw")
    stored = (of_plink and plink.read_headless(path)) or Table(path, header, arguments.decimal, sheet)
    names = arguments.sample_column
    table = stored.phenotypes
    if table is None:
        table = stored.frame(names if names in stored.headings else None)
    elif names in table.columns:
        table = table.set_index(names)
    if names == "none":
        table = table.reset_index(drop=True)
    refuse_repeats(table.columns, f"The header of {path}")
    if not has_names(table.columns):
        stem = Path(path).name.split(".")[0]
        table.columns = [stem] if table.shape[1] == 1 else [f"{stem}{place + 1}" for place in table.columns]
    return table


def _read_vectors(path: str, suffix: str) -> pd.DataFrame:
    arrays = {"X": read_matrix_market(path)} if suffix == ".mtx" else read_arrays(path)
    columns = {name: array for name, array in arrays.items() if array.shape[1:] in ((), (1,)) and array.ndim}
    if len({array.shape[0] for array in columns.values()}) != 1:
        raise InputError(f"{path} must hold a vector with one value for each sample.")
    plain = {name: np.ravel(densified(x)) for name, x in columns.items()}
    table = pd.DataFrame(plain).rename(columns={"X": Path(path).stem})
    return table.set_index("sample_names") if "sample_names" in table else table


def match_samples(
    table: pd.DataFrame, source: str, dataset: Dataset, allow_absent: bool, chosen: str | None
) -> pd.DataFrame:
    """Put a table's rows in the order of the data's samples: by name where both have names."""
    samples = dataset.samples
    if dataset.kind == "genotypes":
        table = with_plink_gaps(table)
    places = None
    if has_names(samples):
        table, places = _by_best_column(table, source, samples, chosen)
    if places is None:
        return _by_order(table, source, dataset)
    absent = samples[places < 0]
    if len(absent) == len(samples):
        raise InputError(
            f"No sample of {dataset.source} ({listing(samples, 3)}) is in {source} "
            f"({listing(table.index, 3)}). Name the right column with --sample-column, or match by order "
            "with --sample-column none."
        )
    if len(absent) and not allow_absent:
        raise InputError(
            f"{source} lacks the samples {listing(absent)} of {dataset.source}. "
            "When fitting, --drop-incomplete leaves such samples out."
            + " Pass a column that is no sample to --ignore."
            * bool(dataset.notes)
        )
    used = table.index[places[places >= 0]]
    refuse_repeats(table.index[table.index.isin(used)], f"The list of samples in {source}")
    if not used.is_unique:
        shared = listing(used[used.duplicated()].unique(), 3)
        warn(
            f"Several samples of {dataset.source} belong to each of {shared} in {source}. "
            "They share its row, and are treated as independent."
        )
    if pairs := [pair for pair in zip(samples[places >= 0], used, strict=True) if pair[0] != pair[1]]:
        example = " to ".join(map(quote, pairs[0]))
        print(f"Matched {len(pairs):,} samples under other names, such as {example} in {source}.")
    if len(extra := table.index[~table.index.isin(used)]):
        print(f"Not used from {source}, since {dataset.source} lacks them: {listing(extra, 3)}.")
    return table.reset_index(drop=True).reindex(places).set_axis(samples)


def _by_best_column(
    table: pd.DataFrame, source: str, samples: pd.Index, chosen: str | None
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The table, named by the column that holds most of the samples' names, and each sample's row in it."""
    named, wanted = has_names(table.index), list(map(str, samples))
    best = _find(wanted, list(map(str, table.index)), table.index.name, source) if named else None
    if best is not None and (table.index.name == chosen is not None or _is_whole(wanted, best, table.index)):
        return table, best
    found = table
    for name, column in table.items():
        if name == samples.name or column.dtype.kind == "O" or is_name_heading(str(name)):
            labels = pd.Index(as_labels(column), name=name)
            places = _find(wanted, list(labels), name, source)
            count = _count(places)
            plausible = name == samples.name or 2 * count > min(len(samples), len(table))
            if plausible and (best is None or count > _count(best)):
                # The column that named the rows may still be wanted, as patients are for pairs.
                kept = table.index.name is not None and table.index.name not in table.columns
                found, best = table.reset_index(drop=not kept).drop(columns=name).set_axis(labels), places
    if found is not table:
        print(f"The samples of {source} are named by its column {quote(found.index.name)}.")
    return found, best


def _count(places: np.ndarray) -> int:
    return len(np.unique(places[places >= 0]))


def _is_whole(wanted: list[str], places: np.ndarray, names: pd.Index) -> bool:
    return _count(places) == len(wanted) and names.is_unique


def _find(samples: list[str], names: list[str], heading: object, source: str) -> np.ndarray:
    """Each sample's row: under its own name, its file's name, or the name of its patient."""
    places = match_names(samples, names)
    if (places >= 0).all():
        return places
    places = np.where(places < 0, match_names(samples, names, [(_without_well, _without_well)]), places)
    shortened = [_ALIGNMENTS.sub("", re.split(r"[/\\]", name)[-1]) for name in samples]
    if len(set(shortened)) == len(shortened) and shortened != samples:
        places = np.where(places < 0, match_names(shortened, names), places)
    rows = {name: at for at, name in enumerate(names)}
    if shortened != samples:
        places = _within_paths(places, samples, rows)
    barcodes = {_barcodes(name)[0]: at for name, at in rows.items() if _TCGA.match(name)}
    if len(barcodes) == sum(_TCGA.match(name) is not None for name in rows):
        places = _filled(places, samples, _barcodes, barcodes)
    if heading == "PATIENT_ID":
        patients = _patients_beside(source)
        places = _filled(places, samples, lambda name: [patients.get(name, "")], rows)
    return places


def _without_well(name: str) -> str:
    """Cell Ranger ends each barcode in -1, which Seurat can drop."""
    return re.sub(r"(?<=[ACGT]{12})[-.]1$", "", name)


def _within_paths(places: np.ndarray, paths: list[str], rows: Mapping[str, int]) -> np.ndarray:
    """A name may be any part of a file's path, such as its folder, if it is in no other sample's path."""
    words = {tuple(re.findall(r"[^\W_]+", name)): at for name, at in rows.items()}
    if len(words) < len(rows):
        return places
    within = []
    for path in paths:
        parts = re.findall(r"[^\W_]+", path)
        runs = {tuple(parts[start:end]) for end in range(len(parts) + 1) for start in range(end)}
        within.append({words[run] for run in runs if run in words})
    counts = Counter(row for found in within for row in found)
    own = [[row for row in found if counts[row] == 1 and row not in places] for found in within]
    return np.where(places < 0, [found[0] if len(found) == 1 else -1 for found in own], places)


def _filled(
    places: np.ndarray, samples: list[str], names_of: Callable[[str], list[str]], rows: Mapping[str, int]
) -> np.ndarray:
    found = (next((rows[name] for name in names_of(sample) if name in rows), -1) for sample in samples)
    return np.where(places < 0, list(found), places)


def _barcodes(name: str) -> list[str]:
    """A TCGA barcode, and the shorter ones of its vial, its sample and its patient."""
    found = _TCGA.match(name)
    parts = [] if found is None else [*filter(None, found.groups()), *filter(None, [name[found.end() :]])]
    return ["-".join(parts[:end]) for end in range(len(parts), 1, -1)]


def _patients_beside(source: str) -> dict[str, str]:
    """cBioPortal says whose each sample is in a file next to the patients' own."""
    path = Path(source).expanduser()
    path = path.with_name(path.name.replace("clinical_patient", "clinical_sample"))
    if path.name == Path(source).name or not path.is_file():
        return {}
    stored = Table(path)
    if not {"PATIENT_ID", "SAMPLE_ID"} <= set(stored.headings):
        return {}
    samples, patients = (stored.frame(name).index for name in ("SAMPLE_ID", "PATIENT_ID"))
    return dict(zip(samples, patients, strict=True))


def _by_order(table: pd.DataFrame, source: str, dataset: Dataset) -> pd.DataFrame:
    samples = dataset.samples
    if len(table) != len(samples):
        turned = " If its features are in rows, add --genes-in-rows." * (len(table) == len(dataset.features))
        raise InputError(
            f"{source} has {len(table):,} samples, but {dataset.source} has {len(samples):,}.{turned}"
        )
    for name in table.columns.intersection(dataset.features):
        ours, theirs = table[name], column_of(dataset, name)
        if theirs is not None and set(ours) == set(theirs) and list(ours) != list(theirs) and ours.is_unique:
            raise InputError(
                f"{source} and {dataset.source} have {quote(name)} in different orders. "
                "If it names the samples, say so with --sample-column."
            )
    if has_names(table.index) or has_names(samples):
        unnamed = dataset.source if has_names(table.index) else source
        print(f"{unnamed} does not name its samples, so they are matched by their order.")
    return table.set_axis(samples)
