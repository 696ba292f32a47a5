"""The main data file, in any format, with its samples in rows."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from structdca.errors import InputError, listing, quote, warn
from structdca.io.expression import collapse_repeats, read_expression
from structdca.io.layout import is_name_heading
from structdca.io.numbers import is_number_like
from structdca.io.tables import read_table
from structdca.io.text import FilePath, read_text
from structdca.labels import refuse_repeats


def has_names(index: pd.Index) -> bool:
    return not isinstance(index, pd.RangeIndex)


def suffix_of(path: FilePath) -> str:
    """The suffix that tells a file's format, under any that tell how it was packed or saved."""
    name = Path(path).name.lower()
    for outer in (".gz", ".bz2", ".xz", ".txt"):
        name = name.removesuffix(outer)
    return Path(name).suffix


def describe_sample(samples: pd.Index, place: int) -> str:
    return f"the sample {quote(samples[place])}" if has_names(samples) else f"sample number {place + 1}"


@dataclass
class Dataset:
    """`values` is a DataFrame, or a matrix file's array. `annotations` are never features."""

    source: str
    values: Any
    samples: pd.Index
    columns: pd.Index
    annotations: pd.DataFrame = field(default_factory=pd.DataFrame)

    def column(self, name: str) -> pd.Series | None:
        if name in self.annotations.columns:
            return self.annotations[name]
        if name not in self.columns:
            return None
        if isinstance(self.values, pd.DataFrame):
            return self.values[name]
        found = self.values[:, [self.columns.get_loc(name)]]
        return pd.Series(
            np.ravel(found.toarray() if hasattr(found, "toarray") else found), self.samples, name=name
        )

    def turned_if(
        self, arguments: Namespace, samples: Iterable[str] = (), features: Iterable[str] = ()
    ) -> "Dataset":
        """Read the file again with its features in rows, if these known names show that they are."""
        known_samples, known_features = set(samples), set(features)
        as_read = self.samples.isin(known_samples).any() or self.columns.isin(known_features).any()
        turned = self.columns.isin(known_samples).sum() > 1 or self.samples.isin(known_features).sum() > 1
        if as_read or not turned or arguments.genes_in_rows or suffix_of(self.source) == ".gct":
            return self
        print(f"The names show that {self.source} has its features in rows.")
        return load_dataset(arguments, turn=True)

    def design(self, rows: np.ndarray, columns: np.ndarray) -> Any:
        """Some rows and columns, by position, as a dense or sparse array that is known to be finite."""
        values = self.values
        if isinstance(values, pd.DataFrame):
            values = self._numbers(values.iloc[rows, columns], rows)
        else:
            values = values if len(rows) == values.shape[0] else values[rows]
            values = values if np.array_equal(columns, np.arange(values.shape[1])) else values[:, columns]
        dense = isinstance(values, np.ndarray)
        if (odd := ~np.isfinite(values if dense else values.data)).any():
            row, column = (
                np.argwhere(odd)[0] if dense else (axis[odd.argmax()] for axis in values.tocoo().coords)
            )
            place = columns[column]
            feature = quote(self.columns[place]) if has_names(self.columns) else f"feature number {place + 1}"
            raise InputError(
                f"{self.source} has {'no' if np.isnan(values[row, column]) else 'an infinite'} value of "
                f"{feature} for {describe_sample(self.samples, rows[row])}. Fill in or remove such cells: it "
                f"has {odd.sum():,}."
            )
        return values

    def _numbers(self, table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
        for name, dtype in table.dtypes.items():
            if dtype.kind not in "biuf":
                column = as_numbers(table[name].set_axis(self.samples[rows]))
                if column is None:
                    raise InputError(
                        f"{describe_text(table[name].set_axis(self.samples[rows]), self.source)} Features "
                        "must be numbers: correct it, or pass the column to --ignore, --covariates or "
                        "--sample-column."
                    )
        return table.to_numpy(float, na_value=np.nan)

    def check_no_numbering(self, columns: np.ndarray) -> None:
        """Warn of a feature that looks like the samples' numbers, which could well be selected."""
        if isinstance(self.values, pd.DataFrame) and has_names(self.columns):
            for name in self.columns[columns]:
                if is_name_heading(name) or (name == "X" and name == self.columns[0]):
                    column = self.values[name]
                    if column.dtype.kind in "iuf" and column.is_unique and (column % 1 == 0).all():
                        warn(
                            f"The column {quote(name)} of {self.source} is used as a feature, but looks like "
                            "the samples' numbers. If so, pass it to --sample-column or --ignore."
                        )


def as_numbers(column: pd.Series) -> pd.Series | None:
    """A column as floats, or None if it holds text or dates. Parquet can store numbers as objects."""
    kind = pd.api.types.infer_dtype(column.dropna().astype(object))
    if kind not in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"):
        return None
    return pd.Series(column.astype(object).to_numpy(float, na_value=np.nan), column.index, name=column.name)


def describe_text(column: pd.Series, source: str) -> str:
    """Name the cell that keeps a column from being numbers."""
    cells = [(place, str(cell)) for place, cell in enumerate(column) if pd.notna(cell)]
    odd = [(place, cell) for place, cell in cells if not is_number_like(cell) or not cell[-1].isdigit()]
    # If all are numbers of a kind, the fault lies with the rarer decimal mark.
    marked = [found for mark in ".," if (found := [(place, cell) for place, cell in cells if mark in cell])]
    place, cell = (odd or min(marked, key=len, default=cells))[0]
    where = describe_sample(column.index, place)
    return f"In {source}, {quote(column.name)} is {cell!r} for {where}, which cannot be read as a number."


def load_dataset(arguments: Namespace, variables: Iterable[str | None] = (), turn: bool = False) -> Dataset:
    """Read DATA. The model needs the columns `variables`, so they do not name the samples."""
    path, suffix = arguments.data, suffix_of(arguments.data)
    turn = turn or arguments.genes_in_rows or arguments.feature_column is not None
    if suffix in (".npz", ".npy", ".mtx"):
        return _load_matrix(arguments, suffix, turn)
    if arguments.feature_names or arguments.sample_names:
        raise InputError(
            "--feature-names and --sample-names are for npz, npy and mtx files: a table has its own."
        )
    annotations = pd.DataFrame()
    if suffix == ".gct":
        expression = read_expression(path, arguments.feature_column, arguments.decimal)
        table, annotations = expression.values, expression.sample_annotations
    else:
        options = {"header": arguments.header, "decimal": arguments.decimal, "allow_repeats": True}
        names = arguments.feature_column if turn else arguments.sample_column
        table = read_table(path, row_names=None if names == "none" else names, transpose=turn, **options)
        if names is None and not turn and table.index.name in set(filter(None, variables)):
            table = read_table(path, row_names=False, **options)
    if arguments.sample_column == "none":
        table, annotations = table.reset_index(drop=True), annotations.reset_index(drop=True)
    return Dataset(path, table, table.index, table.columns, annotations)


def settle_repeats(dataset: Dataset, collapse: str | None) -> None:
    """Refuse repeated samples, and merge or refuse repeated features, once it is known which are which."""
    if not dataset.samples.is_unique:
        raise InputError(
            f"{dataset.source} repeats the sample names "
            f"{listing(dataset.samples[dataset.samples.duplicated()].unique())}. If its rows are features, "
            "add --genes-in-rows. If the names do not matter, add --sample-column none."
        )
    if not dataset.columns.is_unique:
        if hasattr(dataset.values, "toarray"):
            refuse_repeats(dataset.columns, f"The list of features of {dataset.source}")
        table = pd.DataFrame(dataset.values, dataset.samples).set_axis(dataset.columns, axis=1)
        dataset.values = collapse_repeats(table, collapse, dataset.source)
        dataset.columns = dataset.values.columns


def _load_matrix(arguments: Namespace, suffix: str, turn: bool) -> Dataset:
    from structdca.io.matrices import read_arrays, read_matrix_market

    path = arguments.data
    arrays = {"X": read_matrix_market(path)} if suffix == ".mtx" else read_arrays(path)
    matrices = ["X"] if "X" in arrays else [name for name, array in arrays.items() if array.ndim == 2]
    if len(matrices) != 1:
        raise InputError(
            f"{path} must hold one matrix, or one named 'X'; it has {listing(arrays) or 'nothing'}."
        )
    values = arrays.pop(matrices[0])
    if values.ndim != 2 or values.dtype.kind not in "biuf" or 0 in values.shape:
        raise InputError(
            f"{path} must hold a matrix of real numbers, not {values.dtype} of shape {values.shape}."
        )
    if turn:
        values = values.T if isinstance(values, np.ndarray) else values.T.tocsr()
    axes = []
    for kind, size in zip(("sample", "feature"), values.shape, strict=True):
        listed, names = getattr(arguments, f"{kind}_names"), arrays.pop(f"{kind}_names", None)
        if listed:
            names = _read_names(listed, size)
        if names is not None and np.size(names) != size:
            raise InputError(
                f"{listed or path} has {np.size(names):,} {kind} names, but the matrix has {size:,} {kind}s. "
                f"It was read with its features in {'rows' if turn else 'columns: see --genes-in-rows'}."
            )
        axes.append(pd.RangeIndex(size) if names is None else pd.Index(np.ravel(names).astype(str)))
    count = values.shape[0]
    vectors = {name: array.ravel() for name, array in arrays.items() if array.shape in ((count,), (count, 1))}
    return Dataset(path, values, axes[0], axes[1], pd.DataFrame(vectors, axes[0]))


def _read_names(path: str, expected: int) -> list[str]:
    """One name on each line. Of several tab-separated cells, as in 10x's features.tsv, the first counts."""
    names = [line.split("\t")[0].strip(' "') for line in read_text(path).split("\n") if line.strip()]
    return (
        names[1:] if len(names) == expected + 1 and (is_name_heading(names[0]) or names[0] == "x") else names
    )
