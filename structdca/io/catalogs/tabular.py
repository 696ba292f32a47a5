"""Catalogs that are tables of text, with or without a header."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from structdca.errors import InputError
from structdca.io.catalogs.bulletins import from_known_layout, is_isc, read_isc
from structdca.io.catalogs.columns import Columns, is_header
from structdca.io.catalogs.rows import Rows, mask_of, unique_names
from structdca.io.catalogs.spaced import (
    COMMENT,
    DATE,
    by_column,
    report_notes,
    spaced_headings,
    split_at_blanks,
    with_date,
)
from structdca.io.cells import clean_name, collect, split_table
from structdca.io.layout import Record, find_layout, records
from structdca.io.numbers import is_number_like
from structdca.io.text import lines_of

_HEAD_LINES = 500
# Headings that mark a format whose times are UTC.
_FORMATS = {
    "FDSN text": {"eventid", "time", "contributorid"},
    "CSEP CSV": {"lon", "lat", "time_string"},
    "SCEDC text": {"et", "gt", "evid"},
    "ComCat CSV": {"time", "magtype", "net"},
}


def read_tabular(text: str, source: str, columns: Columns) -> Rows:
    head = list(islice(lines_of(text), _HEAD_LINES))
    place = _find_header(head, columns)
    if place is None:
        return _without_header(text, head, source, columns)
    heading = re.sub(r'^("?)\s*[#%]+\s*', r"\1", head[place].strip(" \n"))
    start = sum(map(len, head[: place + 1]))
    if is_isc(names := [cell.strip('" ') for cell in re.split(r"[\t;,]", heading)]):
        delimiter = re.findall(r"[\t;,]", heading)[0]
        return read_isc(names, _records(text[start:], place + 1, delimiter, source), source)
    _report_above(head[:place], source)
    delimiter = " "
    if re.search(r"[\t;|,]", heading):
        # The heading stands in for the rows of a table that has none.
        sample = "".join(head[place + 1 :]) if any(map(_is_data, head[place + 1 :])) else heading
        delimiter = find_layout(f"{heading}\n{sample}", source, True).delimiter
    if delimiter == " " and '"' not in heading:
        names = spaced_headings(heading, "".join(head[place + 1 : place + 2]))
        names, cells = split_at_blanks(text[start:], names, place + 1, source)
    else:
        names = [clean_name(name) for name in next(records([heading], delimiter, source))[1]]
        if (quick := _delimited(text, start, len(names), delimiter, source)) is not None:
            cells = quick
        elif delimiter == " ":
            # R quotes its headings, and gives none to its row names.
            cells = _row_by_row(text[start:], place + 1, delimiter, source)
            names = [""] * (len(cells) == len(names) + 1) + names
            if len(cells) != len(names):
                raise InputError(f"{source} has {len(names)} headings, but rows of {len(cells)} cells.")
        else:
            table = split_table("\n" * place + f"{heading}\n{text[start:]}", source, True)
            names, cells = table.header or [], by_column(table.flat.combine_chunks(), table.width)
    lowered = {name.lower() for name in names}
    known = next((kind for kind, marks in _FORMATS.items() if marks <= lowered), None)
    if known == "SCEDC text":
        names = ["magnitude_type" if name == "M" else name for name in names]
    used = [i for i, name in enumerate(names) if name or mask_of(pc.not_equal(cells[i], "")).any()]
    named = unique_names(names)
    return Rows(source, known or "table", {named[i]: cells[i] for i in used}, utc=known is not None)


def _tokens(line: str) -> list[str]:
    return [token.strip('"') for token in re.split(r"[\s;|,]+", line.strip()) if token.strip('"')]


def _is_data(line: str) -> bool:
    return not re.match(COMMENT, line) and sum(bool(re.search(r"\d", word)) for word in _tokens(line)) > 1


def _find_header(head: list[str], columns: Columns) -> int | None:
    """The last line that names the coordinates before the rows start. Notes above it may name them too."""
    found = None
    for place, line in enumerate(head):
        line = line[:20_000]
        bare = line.strip().lstrip("#% ")
        cells = [cell.strip('" ') for cell in re.split(r"[\t;|,]", bare)]
        numeric = any(map(is_number_like, cells if len(cells) > 2 else _tokens(bare)))
        if not numeric and any(is_header(names, columns) for names in (cells, _tokens(bare))):
            found = place
        elif found is not None and _is_data(line):
            break
    return found


def _records(body: str, lines_above: int, delimiter: str, source: str) -> Iterator[Record]:
    return records(chain(["\n"] * lines_above, lines_of(body)), delimiter, source)


def _row_by_row(body: str, lines_above: int, delimiter: str, source: str) -> list[pa.Array]:
    width = len(next(_records(body, lines_above, delimiter, source))[1])
    cells = collect(_records(body, lines_above, delimiter, source), source, delimiter, None, width)
    return by_column(cells.flat.combine_chunks(), width)


def _report_above(lines: list[str], source: str) -> None:
    """Titles pass without remark, but not lines with numbers enough to be events."""
    suspect = [line for line in lines if _is_data(line) and len(re.findall(r"\d[.,]\d", line)) > 2]
    report_notes([line.strip() for line in suspect], source)


def _delimited(text: str, start: int, width: int, delimiter: str, source: str) -> list[pa.Array] | None:
    """Split a regular table in Arrow, several times quicker than row by row. None for any other table."""
    if not re.compile(r"\S").search(text, start):
        return [pa.array([], pa.string())] * width
    if delimiter == " " or f'{delimiter} "' in text[start : start + 100_000]:
        return None
    skipped = []

    def on_odd_row(row: pyarrow.csv.InvalidRow) -> str:
        if re.match(COMMENT, row.text) or (row.actual_columns == 1 and not _is_data(row.text)):
            skipped.append(row.text)
            return "skip"
        return "error"

    names = [str(column) for column in range(width)]
    content, offset = text.encode(), len(text[:start].encode())
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[offset:]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**22, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, invalid_row_handler=on_odd_row
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    # Arrow lets an unclosed quotation mark swallow rows, so every line must be accounted for.
    unread = content.count(b"\n", offset) + (not content.endswith(b"\n")) - table.num_rows - len(skipped)
    if unread and unread != len(re.compile(rb"(?m)^\n").findall(content, offset)):
        return None
    report_notes([note for note in skipped if note.strip() and not re.match(COMMENT, note)], source)
    # Freeing each column as it is joined keeps the peak memory down.
    columns = table.columns
    del content, table
    return [columns.pop(0).combine_chunks() for _ in names]


def _legend(head: list[str]) -> list[str]:
    """Column names from a numbered list above the table, as in "## 4. Longitude"."""
    names: list[str] = []
    for line in head:
        item = re.match(r"(?i)[#%\s\"]*(?:col(?:umn)?\s*)?(\d+)[.):][\s,;]+([^\W\d].*?)[\s,;\"]*$", line)
        if item and int(item[1]) in (1, len(names) + 1):
            names = [*names[: int(item[1]) - 1], item[2]]
    return names


def _without_header(text: str, head: list[str], source: str, columns: Columns) -> Rows:
    def is_row(line: str) -> bool:
        words = _tokens(line[:20_000])
        return _is_data(line) and sum(bool(re.match(r"[-+−.]*\d", word)) for word in words) > len(words) / 2

    start = next((place for place, line in enumerate(head) if is_row(line)), None)
    legend = _legend(head[:start])
    if start is None:
        raise _unrecognised(head, source)
    _report_above(head[:start], source)
    body = text[sum(map(len, head[:start])) :]
    delimiter = find_layout(body, source, False).delimiter
    spaced = delimiter == " " or delimiter not in head[start]
    # Blanks between cells with decimal commas, as in "7,28 46,29".
    spaced |= delimiter == "," and bool(re.search(r"\d,\d+\S* +[-\d]\S*\s+[-\d]", head[start]))
    named = is_header(legend, columns)
    if spaced:
        names, cells = split_at_blanks(body, legend if named else None, start, source)
    else:
        width = len(next(records(head[start:], delimiter, source))[1])
        cells = _delimited(body, 0, width, delimiter, source) or _row_by_row(body, start, delimiter, source)
        names = with_date(legend, [column[0].as_py() for column in cells])
    if named and len(names) <= len(cells):
        return Rows(source, "table", dict(zip(unique_names(names), cells, strict=False)))
    if all(isinstance(columns.get(role), int) for role in ("longitude", "latitude")):
        return Rows(source, "table", dict(zip(unique_names([""] * len(cells)), cells, strict=True)))
    while cells and not mask_of(pc.not_equal(cells[0], "")).any():
        cells = cells[1:]
    if known := from_known_layout(cells, source):
        return known
    raise _unrecognised(head, source)


def _unrecognised(head: list[str], source: str) -> InputError:
    if re.match(r"(?i)\s*<(!doctype )?html", "".join(head[:5])):
        return InputError(f"{source} is a web page with no table of text in it. Save the catalog as CSV.")
    lines = (line.strip() for line in head if line.strip() and not re.match(COMMENT, line))
    first, second = next(lines, ""), next(lines, "")
    return InputError(
        f"{source} has no header that names a longitude and a latitude, and is in no format that is known "
        f"without one. It starts with {first[:120]!r}. Name the columns, as in "
        f"columns={_likely_columns(first, second)}, or give their positions from 0 if there is no header. "
        "For a format that ObsPy reads, pass obspy.read_events(path) to read_catalog."
    )


def _likely_columns(heading: str, row: str) -> dict[str, str]:
    """A choice of columns to offer: by a part of its name for a coordinate, and by its value for the time."""
    separator = r"\s*[\t;|,]\s*" if re.search(r"[\t;|,]", heading) else r"\s+"
    names, values = ([cell.strip('"') for cell in re.split(separator, line)] for line in (heading, row))
    if any(map(is_number_like, names)):
        names = []
    dated = (name for name, value in zip(names, values, strict=False) if re.match(DATE, value))
    return {
        "longitude": next((name for name in names if re.search(r"(?i)lon|east", name)), "X"),
        "latitude": next((name for name in names if re.search(r"(?i)lat|north", name)), "Y"),
        "time": next(dated, "When"),
    }
