"""Which columns of a table name or describe its rows, and hold no values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from structdca.errors import InputError, listing, quote, warn
from structdca.io import conventions
from structdca.io.cells import Cells
from structdca.io.layout import is_name_heading
from structdca.io.numbers import is_number_like, is_word

_SAMPLE_HEADING = re.compile(r"sample[ _.-]?(id|name)?|(subject|patient)[ _.-]?id", re.IGNORECASE)
_FEATURE_HEADING = re.compile(r"(?i)(gene|probe|feature)[ _.-]?(id|name|symbol)?|hugo[ _.]symbol|id_ref")
# A wide table of labels has too many columns of words to look for genes in them all.
_MOST_SEARCHED = 12

Column = Callable[[int], list[str]]


def _names_rows(heading: str | None, first: Sequence[str], transpose: bool) -> bool:
    """Whether a first column holds names. A column of numbers with a slip in it does not."""
    if (
        heading
        and heading.lower() in ("index", "obs", "gene", "feature")
        and all("." in x for x in first[:5])
    ):
        heading = None  # such a heading can stand over measurements too
    if heading is not None and (
        is_name_heading(heading) or (re.search("entrez|gene|probe|symbol", heading.lower()) and transpose)
    ):
        return True
    named = sum(is_word(cell) or re.fullmatch(r"0\d+", cell) is not None for cell in first[:200])
    return named > min(len(first), 200) / 2 and (transpose or not _has_repeats(first))


def name_column(
    headings: list[str], column: Column, middle: list[str], row_names: Any, transpose: bool, source: str
) -> int | None:
    """The place of the rows' names. `column` gives the cells at a place, and `middle` is a typical row."""
    if isinstance(row_names, str):
        if row_names not in headings:
            has = f"it has {listing(headings)}" if headings else "it has no header"
            raise InputError(f"{source} has no column {quote(row_names)} to name its rows; {has}.")
        return headings.index(row_names)
    if row_names is not None or len(middle) == 1:
        return 0 if row_names else None
    first = column(0)
    if headings and not transpose and (place := _sample_column(headings, column)) is not None:
        return place
    # R and pandas write their row numbers in front of the real names. A filtered table has gaps in them.
    numbered = all(re.fullmatch(r"0|[1-9]\d*", cell) for cell in first[:200])
    if numbered and headings[2:] and not headings[0] and is_name_heading(headings[1]):
        return 1
    if _names_rows(headings[0] if headings else None, first, transpose):
        return 0
    usual = _FEATURE_HEADING if transpose else _SAMPLE_HEADING
    elsewhere = [at for at, heading in enumerate(headings) if usual.fullmatch(heading)]
    if len(elsewhere) == 1:
        return elsewhere[0]
    worded = (at for at, cell in enumerate(middle) if transpose and is_word(cell))
    return next((at for at in islice(worded, _MOST_SEARCHED) if conventions.are_gene_ids(column(at))), None)


def _sample_column(headings: list[str], column: Column) -> int | None:
    """Where PLINK's tables and clinical ones name their samples."""
    if conventions.is_plink(headings):
        return conventions.pedigree_columns(headings)["IID"]
    # Clinical tables start with the study or the patient, and either can have several samples.
    samples = [at for at, name in enumerate(headings) if re.fullmatch(r"(?i)sample[ _.]?id", name)]
    if samples and is_name_heading(headings[0]) and _has_repeats(column(0)):
        return samples[0]
    ids = [headings.index(name) for name in ("SAMPLE_ID", "PATIENT_ID") if name in headings]
    # cBioPortal's own IDs go before a first column that merely has distinct words, or another site's IDs.
    preferred = headings[0].startswith("OTHER_") or not is_name_heading(headings[0])
    return ids[0] if 0 in ids or (ids and preferred and not _has_repeats(column(ids[0]))) else None


def _has_repeats(names: Sequence[str]) -> bool:
    return len(set(names)) < len(names)


def name_features(cells: Cells, names: pd.Index, column: int) -> tuple[Cells, pd.Index]:
    """A gene with no symbol goes by its ID, and a row with neither is left out."""
    conventions.warn_of_dates(names, cells.source)
    _refuse_other_orders(cells, names, column)
    for at, heading in enumerate(cells.header or ()):
        if at != column and conventions.is_identifier(heading) and (blank := names.isin(["", "NA"])).any():
            names = names.where(~blank, cells.column(at))
            warn(f"The rows of {cells.source} that have no name ({blank.sum():,}) go by {quote(heading)}.")
    named = np.asarray(names != "")
    if named.all() or not named.any():
        return cells, names
    warn(f"Left out the rows of {cells.source} that have no name, on lines {listing(cells.lines[~named])}.")
    flat = cells.flat.filter(np.repeat(named, cells.width))
    return replace(cells, flat=flat, lines=cells.lines[named]), names[named]


def _refuse_other_orders(cells: Cells, names: pd.Index, column: int) -> None:
    """Files that were pasted side by side each bring their column of names, and those must agree."""
    for at, cell in enumerate(cells.row(len(names) // 2)):
        if at != column and is_word(cell) and cell in names:
            others = cells.column(at)
            if set(others) == set(names) and (differs := others != names).any():
                row = differs.argmax()
                raise InputError(
                    f"{cells.source} joins tables whose rows are in different orders: line "
                    f"{cells.lines[row]} has both {quote(names[row])} and {quote(others[row])}."
                )


def describing_columns(cells: Cells, columns: np.ndarray) -> np.ndarray:
    """The columns with words and hardly a number, or a heading such as "Length", which cannot be samples."""
    noted = [at for at in columns if cells.header and conventions.is_feature_note(cells.header[at])]
    middle, last = cells.row(len(cells.lines) // 2), cells.row(len(cells.lines) - 1)
    suspects = np.array(
        [at for at in columns if not (is_number_like(middle[at]) and is_number_like(last[at]))], int
    )
    for at, column in zip(suspects, cells.text(suspects).T, strict=True):
        if sum(map(is_word, column[:200])) > 4 * sum(map(is_number_like, column[:200])):
            noted.append(at)
    return np.array(noted, int)
