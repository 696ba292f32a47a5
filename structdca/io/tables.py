"""Read text, Excel and Parquet tables, and write CSV."""

import csv
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from structdca.errors import InputError, listing, quote, warn
from structdca.io import conventions
from structdca.io.atomic import replacing
from structdca.io.cells import FORMULA, Cells, split_table
from structdca.io.row_names import describing_columns, name_column, name_features
from structdca.io.series_matrix import split_series
from structdca.io.text import FilePath, existing_file, first_bytes, read_text, refusing
from structdca.labels import refuse_repeats
from structdca.runtime import memory

_SUMMARY_ROW = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)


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
    transpose: bool = False,
    allow_repeats: bool = False,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a text, Excel or Parquet table. Columns of numbers become floats, and names stay text.

    Parameters
    ----------
    path : str or path
        The file. Its delimiter, encoding, compression and title rows are worked out.
    row_names : str or bool, optional
        The heading of the column that names the rows, True for the first column, or False for none. By
        default it is the first, if that has no heading, one such as "sample" or "id", or distinct words.
    header : bool, optional
        Whether the first row holds names. Worked out unless given.
    decimal : {".", ","}, optional
        The decimal mark. Worked out unless given.
    transpose : bool
        The file has its features in rows. The columns that describe them, such as "Length", are dropped.
    allow_repeats : bool
        Keep a repeated name as it is.
    sheet : str, optional
        The sheet of a workbook. By default the first.

    Returns
    -------
    DataFrame
        Rows or columns without names get a RangeIndex.

    Raises
    ------
    InputError
        If a name is repeated, a row has the wrong number of cells, or the decimal mark is in doubt.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "doses.csv")
    ...     _ = path.write_text("sample;dose\\n007;1,5\\n008;[Not Available]\\n")
    ...     read_table(path).to_dict()
    {'dose': {'007': 1.5, '008': nan}}
    """
    source = str(path)
    frame = Table(path, header, decimal, sheet).frame(row_names, transpose)
    if not allow_repeats:
        headings, names = (frame.index, frame.columns) if transpose else (frame.columns, frame.index)
        refuse_repeats(headings, f"The header of {source}")
        column = f"column {quote(names.name)}" if names.name else "first column"
        refuse_repeats(names, f"The {column} of {source}, which names its rows,")
    return frame


class Table:
    """A file that has been read once, whose `headings` and columns can show which way it lies."""

    def __init__(
        self, path: FilePath, header: bool | None = None, decimal: str | None = None, sheet: str | None = None
    ) -> None:
        self.source, self._decimal = str(path), decimal
        self.phenotypes: pd.DataFrame | None = None
        self._stored: Cells | pd.DataFrame
        if is_parquet(path):
            stored = _read_parquet(path)
            # An index of integers with no name is pandas's numbering, whatever rows were filtered out.
            self._indexed = stored.index.name is not None or stored.index.dtype.kind not in "iu"
            if self._indexed:
                stored.insert(0, stored.index.name or "", stored.index.to_flat_index(), allow_duplicates=True)
            self._stored, self.headings = stored.reset_index(drop=True), list(map(str, stored.columns))
            self._middle = list(map(str, stored.iloc[len(stored) // 2]))
        else:
            self.phenotypes, text = split_series(read_text(path, sheet), self.source)
            self._stored = cells = split_table(text, self.source, header)
            self._indexed, self._used = False, cells.used_columns()
            self.headings = [] if cells.header is None else [cells.header[at] for at in self._used]
            middle = cells.row(len(cells.lines) // 2)
            self._middle = [middle[at] for at in self._used] if middle else []
            if header is None and cells.header is None and cells.width > 1:
                warn(f"The first row of {path} was read as data. If it holds names, say so with header=True.")
        self.first = self._read_column(0)

    def column(self, place: int) -> list[str]:
        return self._read_column(place) if place else self.first

    def _read_column(self, place: int) -> list[str]:
        if isinstance(self._stored, Cells):
            return list(self._stored.column(self._used[place]))
        return list(map(str, self._stored.iloc[:, place]))

    def name_place(self, row_names: str | bool | None, transpose: bool) -> int | None:
        """Which column names the rows, if any does."""
        if self._indexed and row_names is None:
            return 0
        return name_column(self.headings, self.column, self._middle, row_names, transpose, self.source)

    def first_row(self) -> list[str]:
        return self._stored.row(0) if isinstance(self._stored, Cells) else []

    def headed(self, headings: list[str]) -> "Table":
        """Give a text table the header that it lacks."""
        assert isinstance(self._stored, Cells)
        self.headings = headings
        self._stored = replace(self._stored, header=headings)
        return self

    def frame(self, row_names: str | bool | None = None, transpose: bool = False) -> pd.DataFrame:
        """The table as `read_table` gives it, with any repeated names."""
        if self.phenotypes is not None and not self.first:
            raise InputError(
                f"{self.source} describes its samples, but has no values, as is usual for sequencing. Read "
                "those from the series' supplementary file; the command takes this one as SAMPLES."
            )
        if not self.first:
            raise InputError(f"{self.source} has a header, but no rows under it.")
        place = self.name_place(row_names, transpose)
        if isinstance(self._stored, pd.DataFrame):
            frame = _from_parquet(self._stored, place, self._indexed, transpose, self.source)
        else:
            frame = _from_cells(self._stored, self._used, place, self._decimal, transpose)
            # Whoever reads a column of text as numbers later needs the same decimal mark.
            frame.attrs["delimiter"] = self._stored.delimiter
        _refuse_summary_row(frame, self.source, transpose)
        if conventions.is_plink(self.headings):
            frame = conventions.with_plink_gaps(frame)
        return conventions.without_counters(frame, self.source)


def is_parquet(path: FilePath) -> bool:
    found = existing_file(path)
    named = found.is_file() and found.suffix.lower() in (".parquet", ".pq")
    return named or first_bytes(found, 5) in (b"PAR1\x15", b"PAR1\x19")


def write_csv(frame: pd.DataFrame, path: FilePath, *, index: bool | None = None) -> None:
    """Write `format_csv`'s text atomically."""
    text = format_csv(frame, index=index)
    with replacing(path) as scratch:
        # Excel reads UTF-8 as such only after a byte-order mark.
        scratch.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def format_csv(frame: pd.DataFrame, *, index: bool | None = None) -> str:
    """A table as CSV, with text quoted, and an apostrophe before any that a spreadsheet would run.

    By default the index is written unless it merely counts the rows and has no name.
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
    return table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def _as_text(value: Any) -> Any:
    runs = isinstance(value, str) and re.match(FORMULA, value) and not re.fullmatch(r"-\d+(\.\d+)?", value)
    return f"'{value}" if runs else value


def _from_cells(
    cells: Cells, used: np.ndarray, place: int | None, decimal: str | None, transpose: bool
) -> pd.DataFrame:
    first, header = used[0], cells.header or []
    names = pd.RangeIndex(len(cells.lines))
    if place is not None:
        names = pd.Index(cells.column(used[place]), name=(header and header[used[place]]) or None)
        pedigree = conventions.pedigree_columns(header)
        if transpose:
            cells, names = name_features(cells, names, used[place])
        elif "FID" in pedigree and used[place] == pedigree.get("IID"):
            names = conventions.plink_names(list(cells.column(pedigree["FID"])), list(names))
        if "" in names:
            row = names.get_indexer_for([""])[0]
            raise InputError(
                f"The row on line {cells.lines[row]} of {cells.source} ({listing(cells.row(row), 4)}) has no "
                "name. Name it, or remove it if it holds units or notes."
            )
        used = np.delete(used, place)
    if cells.header is not None and not cells.header[first]:
        used = used[used != first]  # row numbers, in a table whose names are elsewhere
    if transpose:
        used = np.setdiff1d(used, describing_columns(cells, used))
    labels = pd.RangeIndex(len(used)) if cells.header is None else pd.Index([cells.header[at] for at in used])
    if "" in labels:
        raise InputError(f"Column {used[labels == ''][0] + 1} of {cells.source} has values, but no heading.")
    if not len(used):
        raise InputError(f"{cells.source} has no column of values.")
    if transpose:
        cells, used, names, labels = cells.transposed(used), np.arange(len(names)), labels, names
    frame = cells.to_frame(used, decimal)
    frame.index, frame.columns = names, labels
    if truths := frame.attrs.pop("truths", None):
        frame.attrs["truths"] = labels[np.isin(used, truths)].tolist()
    return frame


def _refuse_summary_row(frame: pd.DataFrame, source: str, transpose: bool) -> None:
    """A spreadsheet's row of totals would pass for one more sample, and outweigh all the others."""
    names = frame.columns if transpose else frame.index
    if len(names) > 2 and _SUMMARY_ROW.fullmatch(str(names[-1])):
        numbers = frame.select_dtypes("number").T if transpose else frame.select_dtypes("number")
        if numbers.empty:
            return
        last, above = numbers.iloc[-1].to_numpy(float), numbers.iloc[:-1]
        agrees = [np.isclose(last, made.to_numpy(float), rtol=0.01) for made in (above.sum(), above.mean())]
        if 2 * np.count_nonzero(agrees[0] | agrees[1]) > np.count_nonzero(~np.isnan(last)):
            raise InputError(f"The last row of {source}, {quote(names[-1])}, sums up the others. Remove it.")


def _read_parquet(path: FilePath) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    unreadable = f"{path} cannot be read as Parquet"
    with refusing(unreadable, pa.ArrowException, OSError), pq.ParquetFile(existing_file(path)) as stored:
        refuse_repeats(pd.Index(stored.schema_arrow.names), f"The header of {path}")
        size = stored.metadata.num_rows * stored.metadata.num_columns
        memory.reserve(24 * size, f"Reading {path}", "Store a sparse table as npz or Matrix Market.")
        frame = stored.read().to_pandas()
    if frame.empty:
        raise InputError(f"{path} is empty.")
    frame.columns = frame.columns.map(str)
    return frame


def _from_parquet(
    stored: pd.DataFrame, place: int | None, indexed: bool, transpose: bool, path: str
) -> pd.DataFrame:
    """If `indexed`, the first column is the file's index, which holds no values."""
    frame = stored.iloc[:, [at for at in range(indexed, stored.shape[1]) if at != place]]
    if place is not None:
        frame.index = _as_names(stored.iloc[:, place], path).rename(stored.columns[place] or None)
    if not transpose:
        return frame
    frame = frame.drop(columns=list(filter(conventions.is_feature_note, frame.columns)))
    return frame.select_dtypes(["number", "bool"]).astype(float).T


def _as_names(column: pd.Series, path: FilePath) -> pd.Index:
    if column.isna().any():
        raise InputError(f"Row {column.isna().argmax() + 1} of {path} has no name.")
    # R stores whole numbers as doubles, and sample 7 must not become "7.0".
    return pd.Index(column.convert_dtypes().astype(object).map(str))
