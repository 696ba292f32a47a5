"""DATA as the command's options describe it, and its columns as numbers."""

from argparse import Namespace
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from structdca.errors import InputError, quote, warn
from structdca.inputs.datasets import Dataset, Values
from structdca.inputs.matrix import densified
from structdca.io.datasets import Reading, open_dataset
from structdca.io.layout import is_name_heading
from structdca.io.numbers import is_number_like, parse_numbers
from structdca.io.text import suffix_of


def has_names(index: pd.Index) -> bool:
    return not isinstance(index, pd.RangeIndex)


def describe_sample(samples: pd.Index, place: int) -> str:
    return f"the sample {quote(samples[place])}" if has_names(samples) else f"sample number {place + 1}"


def sheets_of(arguments: Namespace) -> tuple[str | None, str | None]:
    """The sheets of DATA and of SAMPLES. --sheet is for SAMPLES if only that is a workbook."""
    books = [suffix_of(path or "").startswith(".xls") for path in (arguments.data, arguments.samples)]
    if books == [False, True]:
        return None, arguments.samples_sheet or arguments.sheet
    return arguments.sheet, arguments.samples_sheet


def load_dataset(
    arguments: Namespace,
    tables: Collection[pd.DataFrame],
    variables: Iterable[str | None],
    features: Collection[str] = (),
) -> tuple[Dataset, bool]:
    """Read DATA, as `open_dataset` does. The tables of samples and a fit's `features` show how it lies."""
    lists = [table.index for table in tables if has_names(table.index)]
    lists += [x for table in tables for _, x in table.items() if x.dtype.kind == "O" and x.is_unique]
    reading = Reading(
        arguments.genes_in_rows or None,
        arguments.feature_column,
        arguments.sample_column,
        arguments.header,
        arguments.decimal,
        sheets_of(arguments)[0],
        arguments.layer,
        arguments.feature_names,
        arguments.sample_names,
        set(filter(None, variables)),
        list(dict.fromkeys(str(name) for names in lists for name in names)),
        features,
        next((len(table) for table in tables if not has_names(table.index)), None),
    )
    dataset, repeats_usual = open_dataset(arguments.data, reading)
    if dataset.notes and not reading.turned:
        print(f"The names show that {dataset.source} has its features in rows.")
    wanted = arguments.sample_column
    if wanted == "none":
        dataset = _with_samples(dataset, pd.RangeIndex(len(dataset.samples)))
    elif wanted not in (None, dataset.samples.name, *(table.index.name for table in tables)):
        if wanted in dataset.annotations:
            dataset = _with_samples(dataset, pd.Index(as_labels(dataset.annotations[wanted]), name=wanted))
        elif not dataset.notes and isinstance(dataset.values, pd.DataFrame):
            raise InputError(f"--sample-column: {dataset.source} has no column {quote(wanted)}.")
    return dataset, repeats_usual


def _with_samples(dataset: Dataset, samples: pd.Index) -> Dataset:
    values, about = dataset.values, dataset.annotations
    values = values.set_axis(samples) if isinstance(values, pd.DataFrame) else values
    about = about.set_axis(samples) if len(about) else about
    return replace(dataset, values=values, samples=samples, annotations=about)


def column_of(dataset: Dataset, name: str) -> pd.Series | None:
    if name in dataset.annotations.columns:
        return dataset.annotations[name]
    if name not in dataset.features:
        return None
    if isinstance(dataset.values, pd.DataFrame):
        return dataset.values[name]
    found = dataset.values[:, [dataset.features.get_loc(name)]]
    return pd.Series(np.ravel(densified(found)), dataset.samples, name=name)


def take_numbers(dataset: Dataset, rows: np.ndarray, columns: np.ndarray, decimal: str | None) -> Values:
    """Some rows and columns, by position, as a dense or sparse array."""
    values = dataset.values
    if not isinstance(values, pd.DataFrame):
        values = values if len(rows) == values.shape[0] else values[rows]
        return values if np.array_equal(columns, np.arange(values.shape[1])) else values[:, columns]
    table = values.iloc[rows, columns]
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biuf":
            column = table.iloc[:, place].set_axis(dataset.samples[rows])
            if (numbers := as_numbers(column, decimal)) is None:
                raise InputError(
                    f"{describe_text(column, dataset.source)} Features must be numbers: correct it, or pass "
                    "the column to --ignore, --covariates or --sample-column."
                )
            table.isetitem(place, numbers.to_numpy())
    return table.to_numpy(float, na_value=np.nan)


def refuse_odd(
    values: Values, dataset: Dataset, rows: np.ndarray, columns: np.ndarray, gaps_remedy: str | None
) -> None:
    """Refuse an infinite value that `take_numbers` gave, and a missing one if there is a `gaps_remedy`."""
    entries = values if isinstance(values, np.ndarray) else values.data
    odd = np.isinf(entries)
    missing = gaps_remedy is not None and not odd.any()
    odd = np.isnan(entries) if missing else odd
    if not odd.any():
        return
    if isinstance(values, np.ndarray):
        row, column = np.unravel_index(odd.argmax(), odd.shape)
    else:
        row, column = (axis[odd.argmax()] for axis in values.tocoo().coords)
    place = columns[column]
    feature = quote(dataset.features[place]) if has_names(dataset.features) else f"feature number {place + 1}"
    raise InputError(
        f"{dataset.source} has {'no' if missing else 'an infinite'} value of {feature} for "
        f"{describe_sample(dataset.samples, rows[row])}. Fill in or remove such cells: it has {odd.sum():,}."
        + (f" {gaps_remedy}" if missing else "")
    )


def check_no_numbering(dataset: Dataset, columns: np.ndarray) -> None:
    """Warn of a feature that looks like the samples' numbers, which could well be selected."""
    if isinstance(dataset.values, pd.DataFrame) and has_names(dataset.features):
        for name in dataset.features[columns]:
            if is_name_heading(name) or (name == "X" and name == dataset.features[0]):
                column = dataset.values[name]
                if column.dtype.kind in "iuf" and column.is_unique and (column % 1 == 0).all():
                    warn(
                        f"The column {quote(name)} of {dataset.source} is used as a feature, but looks like "
                        "the samples' numbers. If so, pass it to --sample-column or --ignore."
                    )


def as_numbers(column: pd.Series, decimal: str | None = None) -> pd.Series | None:
    """A column as floats, or None if it holds words or dates.

    Parquet can store numbers as objects, and a column is text if even a sample that is not used has a word.
    """
    kind = pd.api.types.infer_dtype(column.dropna().astype(object))
    if kind == "string":
        cells = pa.chunked_array([pa.array(column.astype(object).fillna("").tolist(), pa.string())])
        where = f"the column {quote(column.name)}"
        values, unread = parse_numbers(cells, where, column.attrs.get("delimiter", ","), decimal)
        return None if unread.any() else pd.Series(values, column.index, name=column.name)
    if kind not in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"):
        return None
    return pd.Series(column.astype(object).to_numpy(float, na_value=np.nan), column.index, name=column.name)


def as_labels(column: pd.Series) -> list[str]:
    """Each cell as text. A no-break space, or two spaces, must not make a label of its own."""
    return [f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).split()) for cell in column]


def describe_text(column: pd.Series, source: str) -> str:
    """Name the cell that keeps a column from being numbers."""
    cells = [(place, str(cell)) for place, cell in enumerate(column) if pd.notna(cell)]
    odd = [(place, cell) for place, cell in cells if not is_number_like(cell) or not cell[-1].isdigit()]
    # If all are numbers of a kind, the fault lies with the rarer decimal mark.
    marked = [found for mark in ".," if (found := [(place, cell) for place, cell in cells if mark in cell])]
    place, cell = (odd or min(marked, key=len, default=cells))[0]
    where = describe_sample(column.index, place)
    return f"In {source}, {quote(column.name)} is {cell!r} for {where}, which cannot be read as a number."
