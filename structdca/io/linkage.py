"""Read an LD matrix, with the names of its variants and the alleles that it counts."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from structdca.errors import InputError, listing, quote
from structdca.inputs.matrix import is_sparse
from structdca.io.associations import plain_heading, split_columns
from structdca.io.cells import Cells
from structdca.io.matrices import read_arrays
from structdca.io.text import FilePath, existing_file, suffix_of
from structdca.labels import refuse_repeats
from structdca.summary_statistics.statistics import refuse_too_many

_PAIRS = [("snpa", "snpb"), ("ida", "idb")]
_SIGNED = ["r", "unphasedr", "phasedr"]
_NAME_HEADINGS = ["snp", "rsid", "id", "variant", "variantid", "name", "x"]


class Linkage(NamedTuple):
    """`alleles` has a row for each variant: the one that is counted, and the other."""

    matrix: np.ndarray
    names: pd.Index | None = None
    alleles: np.ndarray | None = None


def read_ld(path: FilePath, variants: FilePath | None, decimal: str | None) -> Linkage:
    """`variants` lists the rows in order. PLINK 2 leaves such a list beside its matrix."""
    found = _read_matrix(path, decimal)
    beside = Path(f"{path}.vars").expanduser()
    variants = variants or (beside if beside.is_file() else None)
    if variants is not None:
        names, alleles = _read_variants(variants)
        if found.names is None and len(names) != len(found.matrix):
            raise InputError(
                f"{variants} lists {len(names):,} variants, but {path} has {len(found.matrix):,}."
            )
        if found.names is None:
            found = Linkage(found.matrix, names, alleles)
        elif len(absent := found.names.difference(names)):
            raise InputError(f"{variants} lacks the variants {listing(absent)} of {path}.")
        elif alleles is not None:
            found = found._replace(alleles=alleles[names.get_indexer(found.names)])
    return found


def _read_variants(path: FilePath) -> tuple[pd.Index, np.ndarray | None]:
    cells = split_columns(path, False)
    rows = cells.text(cells.used_columns())
    if rows.shape[1] not in (1, 6) or (rows.shape[1] == 6 and not rows[0, 3].lstrip("-").isdecimal()):
        raise InputError(f"{path} must be a PLINK .bim file, or have one variant's name on each line.")
    if rows.shape[1] == 6:
        names, alleles = pd.Index(rows[:, 1]), np.char.upper(rows[:, 4:].astype(str))
    else:
        names, alleles = pd.Index(rows[int(plain_heading(rows[0, 0]) in _NAME_HEADINGS) :, 0]), None
    refuse_repeats(names, str(path))
    return names, alleles


def _read_matrix(path: FilePath, decimal: str | None) -> Linkage:
    suffix = suffix_of(path)
    if suffix in (".npy", ".npz"):
        arrays = [array for array in read_arrays(path).values() if array.ndim == 2]
        if len(arrays) != 1 or arrays[0].shape[0] != arrays[0].shape[1] or arrays[0].dtype.kind not in "fiu":
            raise InputError(f"{path} must hold one square matrix of numbers.")
        refuse_too_many(arrays[0].shape[0], str(path))
        return Linkage(arrays[0].toarray() if is_sparse(arrays[0]) else arrays[0])
    if suffix == ".bin":
        return Linkage(_read_binary(path))
    cells = split_columns(path, None)
    headings = list(map(plain_heading, cells.header or []))
    for pair in _PAIRS:
        if set(pair) <= set(headings):
            return _from_pairs(cells, [headings.index(name) for name in pair], headings, decimal)
    return _from_square(cells, decimal)


def _read_binary(path: FilePath) -> np.ndarray:
    """Twice a square is no square, so the file's size tells single precision from double."""
    found = existing_file(path)
    for kind in (np.dtype("<f4"), np.dtype("<f8")):
        count = math.isqrt(found.stat().st_size // kind.itemsize)
        if count and count**2 * kind.itemsize == found.stat().st_size:
            refuse_too_many(count, str(path))
            return np.fromfile(found, kind).reshape(count, count)
    raise InputError(f"{path} is not a square matrix of 4-byte or 8-byte numbers, or it is cut short.")


def _values(cells: Cells, columns: np.ndarray, decimal: str | None) -> np.ndarray:
    values, unread = cells.numbers(columns, decimal)
    if unread.any():
        row, column = np.argwhere(unread)[0]
        raise InputError(
            f"Line {cells.lines[row]} of {cells.source} has {quote(cells.row(row)[columns[column]])}, "
            "which is not a correlation."
        )
    return values


def _from_square(cells: Cells, decimal: str | None) -> Linkage:
    used, count = cells.used_columns(), len(cells.lines)
    refuse_too_many(count, cells.source)
    if not count or len(used) - count not in (0, 1):
        raise InputError(
            f"{cells.source} must hold a square matrix, but it has {count:,} rows of {len(used):,} cells."
        )
    matrix = _values(cells, used[-count:], decimal)
    labels = [] if cells.header is None else [pd.Index([cells.header[at] for at in used[-count:]])]
    if len(used) > count:
        labels.append(pd.Index(cells.column(used[0])))
        if labels[-1].str.fullmatch(r"-?0[.,]\d+").any():
            raise InputError(f"{cells.source} is cut short, or the first cell of its matrix is not a number.")
    # R and pandas number the rows and columns of a matrix that has no names.
    counted = [[f"{mark}{at + first}" for at in range(count)] for mark in ("", "V", "X") for first in (0, 1)]
    labels = [names for names in labels if list(names) not in counted]
    for names in labels:
        refuse_repeats(names, cells.source)
    if len(labels) == 2 and set(labels[0]) == set(labels[1]):
        matrix = matrix[:, labels[0].get_indexer(labels[1])]
    # R rewrites headings such as 1:123, so the rows' names count.
    return Linkage(matrix, labels[-1] if labels else None)


def _from_pairs(cells: Cells, ends: list[int], headings: list[str], decimal: str | None) -> Linkage:
    signed = [headings.index(name) for name in _SIGNED if name in headings]
    if not signed:
        raise InputError(
            f"{cells.source} has no column R. LD must have its signs: use PLINK's --r, not --r2."
        )
    codes, names = pd.factorize(cells.text(ends).ravel())
    refuse_too_many(count := len(names), cells.source)
    matrix, listed = np.eye(count), np.eye(count, dtype=bool)
    values = _values(cells, np.array(signed[:1]), decimal)[:, 0]
    for places in ((codes[::2], codes[1::2]), (codes[1::2], codes[::2])):
        matrix[places], listed[places] = values, True
    if not listed.all():
        raise InputError(
            f"{cells.source} lacks the pair {listing(names[np.argwhere(~listed)[0]])}. LD must cover every "
            "pair, with no window or threshold: use PLINK's --r square."
        )
    return Linkage(matrix, pd.Index(names))
