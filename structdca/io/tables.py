"""Read CSV, TSV and Parquet tables, and write CSV."""

import csv
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from structdca.engine import memory
from structdca.errors import InputError, listing, quote, warn
from structdca.io.atomic import replacing
from structdca.io.cells import FORMULA, Cells, split_table
from structdca.io.layout import is_name_heading
from structdca.io.numbers import is_word
from structdca.io.text import FilePath, existing_file, read_text
from structdca.labels import refuse_repeats


def read_cells(path: FilePath, *, header: bool | None = True) -> pd.DataFrame:
    """A text table's cells as trimmed strings, with the delimiter and title rows worked out.

    The index holds each row's line number, and `attrs["delimiter"]` the delimiter. The columns carry the
    header as it is written, repeats and blanks included. With `header=False` the first row is data and the
    columns are numbered; `header=None` decides by looking at it.
    """
    cells = split_table(read_text(path), str(path), header)
    used = cells.used_columns()
    columns = None if cells.header is None else [cells.header[column] for column in used]
    frame = pd.DataFrame(cells.text(used), pd.Index(cells.lines, name="line"), columns, dtype=object)
    frame.attrs["delimiter"] = cells.delimiter
    return frame


def read_table(
    path: FilePath,
    *,
    row_names: str | bool | None = None,
    header: bool | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or Parquet file. Columns of numbers become floats, and names stay text.

    `row_names` is the heading of the column that names the rows, True for the first column, or False for none.
    By default the first column does so if it has no heading, one such as "sample" or "id", or distinct words.
    Rows or columns without names get a RangeIndex. `header` and `decimal` are worked out unless given.
    """
    source = str(path)
    if is_parquet(path):
        frame = _read_parquet(path, row_names)
    else:
        frame = _from_cells(split_table(read_text(path), source, header), row_names, decimal)
        if header is None and isinstance(frame.columns, pd.RangeIndex) and frame.shape[1] > 1:
            warn(
                f"The first row of {source} holds numbers, and was read as data. If they are names, set header=."
            )
    refuse_repeats(frame.columns, f"The header of {source}")
    column = f"column {quote(frame.index.name)}" if frame.index.name else "first column"
    refuse_repeats(frame.index, f"The {column} of {source}, which names its rows,")
    return frame


def is_parquet(path: FilePath) -> bool:
    found = existing_file(path)
    if not found.is_file():
        return False  # looking into a pipe would use up its first bytes
    with found.open("rb") as stream:
        return stream.read(5) in (b"PAR1\x15", b"PAR1\x19") or found.suffix.lower() in (".parquet", ".pq")


def write_csv(frame: pd.DataFrame, path: FilePath, *, index: bool | None = None) -> None:
    """Write a table atomically, with text quoted, and an apostrophe before any that a spreadsheet would run.

    The index is written unless it merely counts the rows and has no name.
    """
    if index is None:
        index = not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
    table = pd.DataFrame(frame)
    if index:
        headings = ["" if name is None else name for name in table.index.names]
        table = table.reset_index(names=headings, allow_duplicates=True)
    table = table.set_axis([_as_text(name) for name in table.columns], axis=1)
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(place, table.iloc[:, place].astype(object).map(_as_text))
    text = table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    with replacing(path) as scratch:
        # Excel reads UTF-8 as such only after a byte-order mark.
        scratch.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _as_text(value: Any) -> Any:
    runs = isinstance(value, str) and re.match(FORMULA, value) and not re.fullmatch(r"-\d+(\.\d+)?", value)
    return f"'{value}" if runs else value


def _names_rows(heading: str | None, first: Sequence[str]) -> bool:
    """Whether a first column holds names. A column of numbers with a slip in it does not."""
    if heading is not None and is_name_heading(heading):
        return True
    named = sum(is_word(cell) or re.fullmatch(r"0\d+", cell) is not None for cell in first[:200])
    return named > min(len(first), 200) / 2 and len(set(first)) == len(first)


def _name_column(headings: list[str] | None, first: Sequence[str], row_names: Any, source: str) -> int | None:
    if isinstance(row_names, str):
        if headings is None or row_names not in headings:
            has = f"it has {listing(headings)}" if headings else "it has no header"
            raise InputError(f"{source} has no column {quote(row_names)} to name its rows; {has}.")
        return headings.index(row_names)
    if row_names is None:
        row_names = _names_rows(headings[0] if headings else None, first)
    return 0 if row_names else None


def _from_cells(cells: Cells, row_names: str | bool | None, decimal: str | None) -> pd.DataFrame:
    if not len(cells.lines):
        raise InputError(f"{cells.source} has a header, but no rows under it.")
    used = cells.used_columns()
    headings = None if cells.header is None else [cells.header[column] for column in used]
    if len(used) == 1 and row_names is None:
        row_names = False
    place = _name_column(headings, list(cells.text(used[:1])[:, 0]), row_names, cells.source)
    index = pd.RangeIndex(len(cells.lines))
    if place is not None:
        heading = headings.pop(place) if headings else ""
        index = pd.Index(cells.text([used[place]])[:, 0], name=heading or None)
        if "" in index:
            raise InputError(f"The row on line {cells.lines[index == ''][0]} of {cells.source} has no name.")
        used = np.delete(used, place)
    if headings and headings[0] == "" and used[0] == cells.used_columns()[0]:
        # R's or pandas's row numbers, in a table whose names are elsewhere.
        headings, used = headings[1:], used[1:]
    if headings and "" in headings:
        raise InputError(
            f"Column {used[headings.index('')] + 1} of {cells.source} has values, but no heading."
        )
    frame = cells.to_frame(used, decimal)
    frame.index, frame.columns = index, pd.RangeIndex(len(used)) if headings is None else pd.Index(headings)
    return frame


def _read_parquet(path: FilePath, row_names: str | bool | None) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(existing_file(path)) as stored:
            refuse_repeats(pd.Index(stored.schema_arrow.names), f"The header of {path}")
            size = stored.metadata.num_rows * stored.metadata.num_columns
            memory.reserve(24 * size, f"Reading {path}", "Store a sparse table as npz or Matrix Market.")
            frame = stored.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from error
    if frame.empty:
        raise InputError(f"{path} is empty.")
    frame.columns = frame.columns.map(str)
    if frame.index.equals(pd.RangeIndex(len(frame))) and frame.index.name is None:
        frame = frame.reset_index(drop=True)
    elif row_names is None or row_names is True or row_names == frame.index.name:
        return frame.set_axis(frame.index.map(str))
    else:
        frame = frame.reset_index(drop=frame.index.name is None or frame.index.name in frame.columns)
    if frame.shape[1] == 1 and row_names is None:
        return frame
    place = _name_column(list(frame.columns), list(map(str, frame.iloc[:, 0])), row_names, str(path))
    if place is None:
        return frame
    names = frame.pop(frame.columns[place])
    if names.isna().any():
        raise InputError(f"Row {names.isna().argmax() + 1} of {path} has no name in {quote(names.name)}.")
    # R stores whole numbers as doubles, and sample 7 must not become "7.0".
    return frame.set_axis(pd.Index(names.convert_dtypes().astype(object).map(str)))
