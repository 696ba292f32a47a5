"""Read GCT expression matrices and CLS phenotype files."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from structdca.errors import InputError, listing, quote, warn
from structdca.inputs.datasets import Dataset, settle_repeats
from structdca.io.cells import Cells, clean_name, collect
from structdca.io.layout import records
from structdca.io.numbers import parse_numbers
from structdca.io.text import FilePath, first_bytes, lines_of, read_text
from structdca.labels import refuse_repeats

_VERSION = r'\s*"?#\s?1[.,]([23])"?[ ]*([\t,;]?)'


@dataclass(frozen=True)
class Expression:
    """All of a GCT file. `values` has a row for each sample, and the annotations follow its two axes."""

    values: pd.DataFrame
    sample_annotations: pd.DataFrame
    feature_annotations: pd.DataFrame


def is_gct(path: Path) -> bool:
    """Whether a file starts with GCT's version and sizes, whatever its name."""
    start = first_bytes(path, 2**16, unpack=True).replace(b"\0", b"").decode("ascii", "ignore")
    return re.match(rf"{_VERSION}[\t,;]*[\r\n]+\d+[\t,; ]+\d", start) is not None


def read_gct(
    path: FilePath,
    *,
    feature_names: str | None = None,
    collapse: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a GCT 1.2 or 1.3 file. `read_dataset` gives its samples' annotations too.

    Parameters
    ----------
    path : str or path
        The file.
    feature_names : str, optional
        An annotation, such as "Description", to name the genes in place of their ids.
    collapse : {"max", "mean", "sum"}, optional
        Merge the genes that share a name, sample by sample.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.

    Returns
    -------
    DataFrame
        A row for each sample and a column for each gene, as `fit` takes it.

    Raises
    ------
    InputError
        If the file differs from its declared size, or genes share a name and `collapse` is not given.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "study.gct")
    ...     _ = path.write_text("#1.2\\n1\\t2\\nName\\tDescription\\ts1\\ts2\\n7157\\tTP53\\t1.5\\t2\\n")
    ...     read_gct(path, feature_names="Description").to_dict()
    {'TP53': {'s1': 1.5, 's2': 2.0}}
    """
    table = read_expression(path, feature_names, decimal).values
    return settle_repeats(Dataset(str(path), table, table.index, table.columns), collapse).to_frame()


def read_expression(
    path: FilePath, feature_names: str | None = None, decimal: str | None = None
) -> Expression:
    """A GCT file, with its annotations and any repeated genes."""
    source, text = str(path), read_text(path)
    version = re.match(_VERSION, text)
    if not version:
        raise InputError(f"{source} is not a GCT file: its first line is not #1.2 or #1.3.")
    # A spreadsheet pads the first line with the delimiter that it saved the file with.
    delimiter = version[2] or "\t"
    rows = records(lines_of(text), delimiter, source)
    head = [row for _, row in islice(rows, 3)]
    sizes = " ".join(head[1]).split() if len(head) == 3 else []
    if len(sizes) not in ((2,) if version[1] == "2" else (2, 4)) or not all(map(str.isdecimal, sizes)):
        raise InputError(
            f"The second line of {source} must give its numbers of rows and columns, above a header."
        )
    n_genes, n_samples, *more = map(int, sizes)
    n_gene_notes, n_sample_notes = more or (int(version[1] == "2"), 0)
    header = [clean_name(cell) for cell in head[2]]
    while not header[-1]:
        header.pop()
    start = 1 + n_gene_notes
    if len(header) != start + n_samples:
        raise InputError(
            f"{source} declares {n_samples:,} samples, but its header has {len(header):,} tab-separated "
            f"cells, where {start + n_samples:,} are needed."
        )
    notes = collect(islice(rows, n_sample_notes), source, delimiter, header, len(header))
    cells = collect(rows, source, delimiter, header, len(header))
    if len(cells.lines) != n_genes or not n_genes:
        raise InputError(f"{source} declares {n_genes:,} rows of values, but has {len(cells.lines):,}.")
    samples, columns = pd.Index(header[start:], name="sample"), np.arange(start, len(header))
    refuse_repeats(samples, f"The header of {source}")
    values, unread = cells.numbers(columns, decimal)
    if unread.any():
        row, column = np.argwhere(unread)[0]
        raise InputError(
            f"Line {cells.lines[row]} of {source} has {cells.row(row)[start + column]!r} for the sample "
            f"{quote(samples[column])}, which is not a number."
        )
    if feature_names is not None and feature_names not in header[:start]:
        raise InputError(
            f"{source} has no annotation {quote(feature_names)}; it has {listing(header[:start], 20)}."
        )
    genes = pd.Index(cells.column(0 if feature_names is None else header.index(feature_names)))
    if "" in genes:
        raise InputError(f"The row on line {cells.lines[genes == ''][0]} of {source} has no name.")
    about = _sample_annotations(notes, columns, decimal).set_axis(samples)
    about_genes = pd.DataFrame(cells.text(np.arange(start)), columns=header[:start])
    return Expression(pd.DataFrame(values.T, samples, genes), about, about_genes)


def _sample_annotations(notes: Cells, columns: np.ndarray, decimal: str | None) -> pd.DataFrame:
    names = notes.column(0)
    if not len(names):
        return pd.DataFrame(index=range(len(columns)))
    frame = notes.transposed(columns).to_frame(np.arange(len(names)), decimal or ".").set_axis(names, axis=1)
    # CMap writes -666 for an annotation that is missing.
    return frame.mask(frame.isin([-666, "-666"]))


def read_cls(path: FilePath, *, name: str | None = None) -> pd.Series:
    """Read a CLS file of phenotypes.

    Parameters
    ----------
    path : str or path
        The file.
    name : str, optional
        The profile to read, from a "#numeric" file that holds several.

    Returns
    -------
    Series
        Categorical, with the classes in their declared order, or floats for "#numeric". The samples have no
        names, and stand in the order of the expression file.

    Raises
    ------
    InputError
        If the labels differ from the declared samples or classes.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "classes.cls")
    ...     _ = path.write_text("3 2 1\\n# ALL AML\\n0 1 1\\n")
    ...     read_cls(path).tolist()
    ['ALL', 'AML', 'AML']
    """
    lines = [line for line in (line.strip(' "\t\n,;') for line in lines_of(read_text(path))) if line]
    if lines and re.fullmatch(r"#\s*numeric", lines[0], re.IGNORECASE):
        return _read_profile(lines[1:], name, str(path))
    sizes = re.fullmatch(r"(\d+)[\s,;]+(\d+)([\s,;]+1)?", lines[0]) if len(lines) > 1 else None
    if not sizes:
        raise InputError(
            f'{path} is not a CLS file: it must start with "#numeric", or a line such as "48 2 1".'
        )
    n_samples, n_classes = int(sizes[1]), int(sizes[2])
    named = lines[1].startswith("#")
    labels = _words("\t".join(lines[1 + named :]), n_samples)
    if len(labels) != n_samples:
        raise InputError(f"{path} declares {n_samples:,} samples, but has {len(labels):,} labels.")
    seen = list(dict.fromkeys(labels))
    classes = _words(lines[1][1:], n_classes) if named else sorted(seen)
    if len(classes) != n_classes or len(set(classes)) != n_classes:
        raise InputError(f"{path} declares {n_classes} classes, but names {listing(classes)}.")
    meaning = _class_of(seen, classes, str(path))
    return pd.Series(pd.Categorical([meaning[label] for label in labels], classes), name=name or "class")


def _words(line: str, expected: int) -> list[str]:
    """Split at tabs or commas if that gives the right count, since names may then hold spaces."""
    for separator in (r"\t", r"[\t,;]", r"\s"):
        words = [word for word in (word.strip(' "') for word in re.split(separator, line)) if word]
        if len(words) == expected:
            break
    return words


def _class_of(labels: list[str], classes: list[str], source: str) -> dict[str, str]:
    """Labels are the classes' names, or their numbers from 0, or symbols that come in the classes' order."""
    for spell in (str, str.casefold):
        by_name = {spell(name): name for name in classes}
        if len(by_name) == len(classes) and all(spell(label) in by_name for label in labels):
            return {label: by_name[spell(label)] for label in labels}
    by_order = dict(zip(labels, classes, strict=False))
    for first in (0, 1):
        by_number = {str(number): name for number, name in enumerate(classes, first)}
        if set(labels) <= set(by_number):
            if not by_order.items() <= by_number.items():
                warn(
                    f"In {source}, the label {first} was read as {quote(classes[0])}, the first class named. "
                    f"GSEA would give that name to {labels[0]}, the first label used. Write names as labels "
                    "to be sure."
                )
            return by_number
    if len(labels) != len(classes) or any(
        label in classes and label != name for label, name in by_order.items()
    ):
        raise InputError(
            f"{source} names the classes {listing(classes)}, but has the labels {listing(labels)}."
        )
    return by_order


def _read_profile(lines: list[str], name: str | None, source: str) -> pd.Series:
    names: list[str] = []
    profiles: list[list[str]] = []
    for line in lines:
        if line.startswith("#"):
            names.append(line[1:].strip())
            profiles.append([])
        elif not profiles:
            raise InputError(f'In {source}, a line such as "#dose" must name the values under "#numeric".')
        else:
            profiles[-1] += line.split()
    refuse_repeats(pd.Index(names), source)
    if name is None and len(names) == 1:
        name = names[0]
    if name is None or name not in names:
        raise InputError(f"{source} holds the profiles {listing(names) or '(none)'}: choose one by name.")
    cells = profiles[names.index(name)]
    values, unread = parse_numbers(pa.chunked_array([pa.array(cells, pa.string())]), source, "\t")
    if unread.any():
        raise InputError(
            f"{source} has {cells[unread.argmax()]!r} under {quote(name)}, which is not a number."
        )
    return pd.Series(values, name=name)
