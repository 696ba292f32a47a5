"""A text table split into cells, held compactly, and its conversion to a DataFrame."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from structdca.errors import InputError
from structdca.io.layout import COMMENT_MARKS, Record, find_layout, records
from structdca.io.numbers import MISSING, is_word, parse_numbers
from structdca.io.text import lines_of
from structdca.runtime import memory

_CHUNK_CELLS = 2**17
# A cell's place in the text and its value, each held twice while columns are picked out.
_BYTES_PER_CELL = 24
# As a response, TRUE and FALSE are classes. pandas copies the list of such columns at every step.
_MOST_TRUTHS = 100
_PADDING = " \t\n\u00a0\u200b\u202f\u3000\ufeff"
# A spreadsheet runs a cell that starts so. write_csv puts an apostrophe in front, and reading takes it off.
FORMULA = r"'*\s*[=+\-@]"


@dataclass(frozen=True)
class Cells:
    """Trimmed cells in one Arrow array, row by row: Python strings would take far more memory."""

    source: str
    delimiter: str
    header: list[str] | None
    flat: pa.ChunkedArray
    lines: np.ndarray
    width: int

    def take(self, columns: Sequence[int] | np.ndarray) -> pa.ChunkedArray:
        """The cells of some columns, row by row, in the file's order."""
        wanted = np.zeros(self.width, bool)
        wanted[list(columns)] = True
        return self.flat if wanted.all() else self.flat.filter(np.tile(wanted, len(self.lines)))

    def text(self, columns: Sequence[int] | np.ndarray) -> np.ndarray:
        cells = pc.replace_substring_regex(self.take(columns), f"^'({FORMULA})", r"\1")
        return np.array(cells, object).reshape(len(self.lines), len(columns))

    def column(self, index: int) -> np.ndarray:
        return self.text([index])[:, 0]

    def row(self, index: int) -> list[str]:
        return self.flat.slice(index * self.width, self.width).to_pylist()

    def transposed(self, columns: np.ndarray) -> "Cells":
        """Some columns, as the rows of a table."""
        height = len(self.lines)
        whole = self.flat.cast(pa.large_string()).combine_chunks()
        flat = whole.take((columns[:, None] + self.width * np.arange(height)).ravel())
        return Cells(self.source, self.delimiter, None, pa.chunked_array([flat]), columns, height)

    def numbers(
        self, columns: Sequence[int] | np.ndarray, decimal: str | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Some columns' values, and a mask of the cells that are neither numbers nor missing."""
        values, unread = parse_numbers(self.take(columns), self.source, self.delimiter, decimal)
        shape = len(self.lines), len(columns)
        return values.reshape(shape), unread.reshape(shape)

    def used_columns(self) -> np.ndarray:
        """All but the columns with neither a heading nor a value, which spreadsheets leave around a table."""
        if self.header is not None and all(self.header):
            return np.arange(self.width)
        used = np.array(pc.not_equal(self.flat, "")).reshape(-1, self.width).any(axis=0)
        return np.flatnonzero(used | np.array([bool(name) for name in self.header or [""]]))

    def to_frame(self, columns: np.ndarray, decimal: str | None) -> pd.DataFrame:
        """Numbers as floats, TRUE and FALSE as 1 and 0, and other columns as text. Labelled by position."""
        # Leaving out the columns that start with a word keeps the others on the quick path.
        first = self.row(0)
        numeric = np.array([not is_word(first[column]) for column in columns], bool)
        values, unread = self.numbers(columns[numeric], decimal)
        readable = ~unread.any(axis=0)
        numeric[numeric] = readable
        frame = pd.DataFrame(
            values if readable.all() else values[:, readable], columns=columns[numeric], copy=False
        )
        if numeric.all():
            return frame
        others = columns[~numeric]
        words = self.text(others)
        lower = np.array(pc.utf8_lower(self.take(others)), object).reshape(words.shape)
        missing = pd.Series(lower.ravel()).isin(MISSING).to_numpy().reshape(words.shape)
        logical = (missing | (lower == "true") | (lower == "false")).all(axis=0)
        truth = pd.DataFrame(np.where(missing, np.nan, lower == "true")[:, logical], columns=others[logical])
        words[missing] = None
        text = pd.DataFrame(words[:, ~logical], columns=others[~logical], dtype=object)
        frame = pd.concat([frame, truth, text], axis=1)[columns]
        if 0 < truth.shape[1] <= _MOST_TRUTHS:
            frame.attrs["truths"] = truth.columns.tolist()
        return frame


def clean_name(cell: str) -> str:
    cell = cell.strip(_PADDING)
    return cell[1:] if cell.startswith("'") and re.match(FORMULA, cell[1:]) else cell


def split_table(text: str, source: str, header: bool | None = None) -> Cells:
    """Find the table in a file's text. `header=None` works out whether its first row holds names."""
    layout = find_layout(text, source, header)
    n_cells = min(text.count("\n") * layout.width, len(text))
    memory.reserve(_BYTES_PER_CELL * n_cells, f"Reading {source}", "Store a table this large as npz.")
    rows = (row for row in records(lines_of(text), layout.delimiter, source) if row[0] >= layout.first_line)
    if not layout.has_header:
        return collect(rows, source, layout.delimiter, None, layout.width)
    line, first = next(rows)
    names = [clean_name(cell) for cell in first]
    while len(names) > layout.width and not names[-1]:
        names.pop()
    cells = collect(rows, source, layout.delimiter, None, max(layout.width, len(names)))
    # Rows that end in a delimiter are longer than the header, but so are R's, which start with a name.
    filled = cells.used_columns().max(initial=-1) + 1 if len(names) < cells.width else 0
    if filled > len(names) + 1:
        raise InputError(
            f"The header of {source} (line {line}) has {len(names):,} cells, but the rows under it have "
            f"{filled:,}."
        )
    names = ["", *names] if filled > len(names) else [names[0].removeprefix("# "), *names[1:]]
    names += [""] * (cells.width - len(names))
    return replace(cells, header=names)


def collect(
    rows: Iterable[Record], source: str, delimiter: str, header: list[str] | None, width: int
) -> Cells:
    """Store rows of `width` cells, and refuse any other."""
    chunks, lines = [], []
    pending: list[list[str]] = []

    def store() -> None:
        chunks.append(pc.utf8_trim(pa.array(list(chain.from_iterable(pending)), pa.string()), _PADDING))
        pending.clear()

    for line, row in rows:
        if row[0].startswith(COMMENT_MARKS) and width > 1 and (len(row) < width or not any(row[1:])):
            continue
        if len(row) != width:
            if len(row) < width or any(map(str.strip, row[width:])):
                raise InputError(
                    f"Line {line} of {source}, which starts with {row[0][:40]!r}, has {len(row):,} "
                    f"{'cell' if len(row) == 1 else 'cells'} where the table has {width:,} columns."
                )
            del row[width:]
        pending.append(row)
        lines.append(line)
        if len(pending) * width >= _CHUNK_CELLS:
            store()
    store()
    return Cells(source, delimiter, header, pa.chunked_array(chunks), np.array(lines, int), width)
