"""The lists of barcodes and features beside a 10x matrix, which R and spreadsheets often write again."""

import re
from itertools import zip_longest
from pathlib import Path

from structdca.io.conventions import are_gene_ids
from structdca.io.layout import is_list_heading
from structdca.io.numbers import is_word
from structdca.io.text import read_text

GENES = "Gene Expression"


def read_barcodes(path: Path) -> list[str]:
    return next(iter(_columns(path)), [])


def read_features(path: Path) -> list[list[str]]:
    """Each feature's ID, its symbol and perhaps its type, in whatever order the file has them."""
    columns = [
        [re.sub(r"(?i)^gene\s+expression$", GENES, cell) for cell in cells] for cells in _columns(path)
    ]
    names = [column for column in columns if GENES not in column]
    if not names:
        return []
    ids = next(filter(are_gene_ids, names), names[0])
    others = [column for column in names if column is not ids] or [ids]
    # Symbols follow the IDs, unless columns were moved. Then they are told from places by their variety.
    symbols = others[0] if ids is names[0] else max(others, key=lambda cells: len({*filter(is_word, cells)}))
    return list(map(list, zip(ids, symbols, *(cells for cells in columns if GENES in cells), strict=True)))


def _columns(path: Path) -> list[list[str]]:
    """The columns, without any header or row numbers."""
    text = read_text(path)
    lines = [line for line in text.split("\n") if line.strip(' \t,;"')]
    marks = (mark for mark in (";", ",", '" "') if all(mark in line for line in lines[-2:]))
    delimiter = "\t" if "\t" in text else next(marks, "\t")
    rows = [[cell.strip(' "') for cell in line.split(delimiter)] for line in lines]
    if rows and is_list_heading(rows[0][0]):
        del rows[0]
    if all(len(row) == 1 for row in rows) and are_gene_ids(lines):
        rows = [row[0].split(" ", maxsplit=2) for row in rows]
    columns = [list(column) for column in zip_longest(*rows, fillvalue="") if any(column)]
    counts = ([str(first + row) for row in range(len(rows))] for first in (0, 1))
    return columns[1:] if len(columns) > 1 and columns[0] in counts else columns
