"""Read single-cell matrices: AnnData's .h5ad, and the folders and .h5 files of 10x Genomics' Cell Ranger."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from structdca.errors import InputError, listing, quote, require, warn
from structdca.inputs.datasets import Dataset, from_anndata
from structdca.io.matrices import read_matrix_market
from structdca.io.tenx_lists import GENES, read_barcodes, read_features
from structdca.io.text import first_bytes, is_packed, refusing, unpacked_chunks
from structdca.runtime import memory

# GEO keeps several samples in one folder, each with its own prefix.
_MATRIX = re.compile(r"(.*?)matrix\.mtx(\.gz)?")
_ID_OPTIONS = ("1", "id", "gene_id", "gene_ids")
_SYMBOL_OPTIONS = ("2", "name", "symbol", "gene_symbols")
_REMEDY = "Save a subset of its cells or genes."


def is_hdf5(path: Path) -> bool:
    return first_bytes(path, 4, unpack=True) == b"\x89HDF"


def read_hdf5(found: Path, source: str, layer: str | None, names: str | None) -> Dataset:
    """An .h5ad file or a 10x .h5 file, whichever this is. GEO serves both gzipped."""
    if not is_packed(found):
        return _read_unpacked(found, source, layer, names)
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder, "cells.h5ad")
        with unpacked.open("wb") as plain:
            for chunk in unpacked_chunks(found):
                memory.reserve(3 * plain.tell(), f"Reading {source}", _REMEDY)
                plain.write(chunk)
        return _read_unpacked(unpacked, source, layer, names)


def _read_unpacked(found: Path, source: str, layer: str | None, names: str | None) -> Dataset:
    import h5py

    with refusing(
        f"{source} is damaged or cut short", OSError, KeyError, ValueError, TypeError, RuntimeError
    ):
        with h5py.File(found, "r") as file:
            sizes: list[int] = []
            file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
            memory.reserve(3 * sum(sizes), f"Reading {source}", _REMEDY)
            if not {"obs", "var"} <= set(file) or "mod" in file:
                return _read_10x_groups(file, source, names)
        anndata = require("anndata", "bio")
        with warnings.catch_warnings():
            # An older file gets a remark for each of its parts, none of which bears on a fit.
            warnings.simplefilter("ignore")
            cells = anndata.read_h5ad(found)
        return _checked(from_anndata(cells, source, layer, names))


def _checked(dataset: Dataset) -> Dataset:
    if isinstance(dataset.values, scipy.sparse.csr_array):
        # Compiled code trusts the indices, so a damaged file could crash it.
        dataset.values.check_format(full_check=True)
    return dataset


def _read_10x_groups(file: Any, source: str, names: str | None) -> Dataset:
    """Cell Ranger 3 and later write one group, "matrix". Version 2 wrote one for each genome."""
    groups = [name for name, group in file.items() if hasattr(group, "keys") and "barcodes" in group]
    if len(groups) > 1 and "matrix" not in groups:
        raise InputError(f"{source} holds the genomes {listing(groups)}. Give the folder of one of them.")
    if not groups:
        raise InputError(
            f"{source} is an HDF5 file, but neither AnnData nor a 10x matrix: it holds {listing(file)}."
        )
    group = file["matrix" if "matrix" in groups else groups[0]]
    parts = ["features/id", "features/name", "features/feature_type", "genes", "gene_names"]
    about = [group[part].asstr("utf-8")[()] for part in parts if part in group]
    arrays = tuple(group[part][()] for part in ("data", "indices", "indptr"))
    # The stored matrix has genes in rows, and is compressed by column.
    values = scipy.sparse.csr_array(arrays, tuple(group["shape"][()][::-1]))
    barcodes = group["barcodes"].asstr("utf-8")[()].tolist()
    return _checked(_from_10x(source, values, barcodes, np.column_stack(about).tolist(), names))


def find_10x_lists(matrix: Path) -> tuple[Path, Path] | None:
    """The lists of barcodes and of features that lie beside a matrix.mtx."""
    if not (named := _MATRIX.fullmatch(matrix.name)):
        return None
    found = []
    for kinds in (["barcodes"], ["features", "genes"]):
        paths = (matrix.with_name(f"{named[1]}{kind}.tsv{end}") for kind in kinds for end in ("", ".gz"))
        found.append(next(filter(Path.is_file, paths), None))
    return (found[0], found[1]) if found[0] and found[1] else None


def find_10x_matrix(folder: Path) -> Path:
    """The one matrix in a folder, in its genome's folder, or among a run's filtered outputs."""
    for pattern in ("*", "filtered*/*", "outs/filtered*/*", "*/*", "filtered*/*/*", "outs/filtered*/*/*"):
        found = sorted(path for path in folder.glob(pattern) if _MATRIX.fullmatch(path.name))
        if len({str(path).removesuffix(".gz") for path in found}) > 1:
            names = listing(str(path.relative_to(folder)) for path in found)
            raise InputError(f"{folder} holds several matrices: {names}. Give the path of one.")
        if found:
            return found[0]
    packed = [*folder.glob("*filtered*matrix.h5"), *folder.glob("outs/*filtered*matrix.h5")]
    if len(packed) != 1:
        raise InputError(f"Cannot read {folder}: it is a folder, and does not hold one 10x matrix.")
    return packed[0]


def read_10x_files(matrix: Path, source: str, names: str | None) -> Dataset:
    lists = find_10x_lists(matrix)
    if lists is None:
        raise InputError(f"{matrix} needs barcodes.tsv and features.tsv (or genes.tsv) beside it.")
    values = scipy.sparse.csr_array(read_matrix_market(matrix).T)
    return _from_10x(source, values, read_barcodes(lists[0]), read_features(lists[1]), names)


def _from_10x(
    source: str,
    values: scipy.sparse.csr_array,
    barcodes: list[str],
    about: list[list[str]],
    names: str | None,
) -> Dataset:
    """Each row of `about` has a feature's ID, and perhaps its symbol and its type."""
    if values.shape != (len(barcodes), len(about)):
        raise InputError(
            f"{source} lists {len(about):,} features and {len(barcodes):,} barcodes, but its matrix has "
            f"{values.shape[1]:,} and {values.shape[0]:,}."
        )
    option = (names or "name").lower()
    if option not in _ID_OPTIONS + _SYMBOL_OPTIONS:
        raise InputError(f"The features of {source} can be named by 'id' or 'name', not by {quote(names)}.")
    by_symbol = option in _SYMBOL_OPTIONS
    features = pd.Index([row[1] if by_symbol and any(row[1:2]) else row[0] for row in about])
    kinds = np.array([row[2] if len(row) > 2 else GENES for row in about])
    if (genes := kinds == GENES).any() and not genes.all():
        warn(
            f"Only the gene expression of {source} was read. Left out: {(~genes).sum():,} features of "
            f"{listing(dict.fromkeys(kinds[~genes].tolist()))}."
        )
        values, features = values[:, genes], features[genes]
    return Dataset(source, values, pd.Index(barcodes, name="barcode"), features, kind="counts")
