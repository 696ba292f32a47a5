"""Work out a text table's delimiter, title rows and header from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from structdca.errors import InputError
from structdca.io.conventions import are_gene_ids, count_clinical_notes
from structdca.io.numbers import is_number_like, is_word
from structdca.io.text import lines_of

COMMENT_MARKS = ("#", "!")
# In order of preference: a comma also turns up inside numbers and names, and a tab never does.
_DELIMITERS = "\t;|,"
_HEAD_LINES = 40
_HEAD_CHARACTERS = 400_000
_NAME_HEADING = re.compile(
    r"(sample|subject|patient|participant|individual|specimen|cell[ _.]?line|gene|probe|feature|row|obs)s?"
    r"[ _.-]?(id|name|symbol|no|number)?s?|id|iid|name|index|barcode|id_ref|unnamed: 0|\.\.\.1|.*[ _.]id",
    re.IGNORECASE,
)

Record = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_line: int  # of the header, or of the data if there is no header
    has_header: bool
    width: int


def is_name_heading(heading: str) -> bool:
    """Whether a first column with this heading holds the rows' names, even if they are numbers."""
    return not heading or _NAME_HEADING.fullmatch(heading) is not None


def is_list_heading(cell: str) -> bool:
    """Whether this heads a list of names. R writes x above a vector."""
    return cell == "x" or is_name_heading(cell)


def records(lines: Iterable[str], delimiter: str, source: str) -> Iterator[Record]:
    """Each row that is not blank, with the number of the line that it starts on."""
    padding = re.compile(f'(?<=[^"])" +(?={re.escape(delimiter)}|$)')

    def tidied() -> Iterator[str]:
        for line in lines:
            if delimiter == " ":
                yield line.strip() + "\n"
            else:
                yield padding.sub('"', line) if '" ' in line else line

    # featureCounts lists all of a gene's exons in one cell, which can pass the module's own limit.
    csv.field_size_limit(max(csv.field_size_limit(), 2**22))
    reader = csv.reader(tidied(), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if any(map(str.strip, row)):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line} of {source} cannot be split into cells: check its quotation marks ({error})."
        ) from error


def find_layout(text: str, source: str, header: bool | None = None) -> Layout:
    lines = _head(text)
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = declared[1] if declared else _delimiter(lines)
    rows = _sample(lines, delimiter)
    if not rows:
        # Either the very first row is broken, and this says how, or there is none.
        next(records(lines, delimiter, source), None)
        raise InputError(f"{source} is empty.")
    width = _usual_width(rows)
    cells = [row for _, row in rows]
    start = count_clinical_notes(cells) or _count_titles(cells, width)
    if header is None:
        header = _is_header(cells[start], [row for row in cells[start + 1 :] if len(row) == width], width)
    return Layout(delimiter, rows[start][0], header, width)


def _head(text: str) -> list[str]:
    lines, counted, size = [], 0, 0
    for line in lines_of(text):
        lines.append(line)
        if line.strip(f' \n"{_DELIMITERS}') and not line.startswith(COMMENT_MARKS):
            counted, size = counted + 1, size + len(line)
        if counted >= _HEAD_LINES or (size > _HEAD_CHARACTERS and counted >= 10):
            break
    return lines


def _sample(lines: list[str], delimiter: str) -> list[Record]:
    """The rows up to the first that does not parse: the head may end inside a quoted cell."""
    rows = []
    try:
        for line, row in records(lines, delimiter, ""):
            rows.append((line, [cell.strip() for cell in row]))
    except InputError:
        pass
    return rows


def _uncommented(rows: list[Record]) -> list[list[str]]:
    return [row for _, row in rows if not row[0].startswith(COMMENT_MARKS)] or [row for _, row in rows]


def _usual_width(rows: list[Record]) -> int:
    counts = Counter(map(len, _uncommented(rows)))
    several = [width for width in counts if width > 1]
    # Titles and notes can outnumber the rows of a very short table.
    if counts[1] <= 4 and any(counts[width] > 1 for width in several):
        del counts[1]
    return max(counts, key=lambda width: (counts[width], width))


def _delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most rows of one width. A tab stands for a single column."""
    filled = [line.strip() for line in lines if line.strip()]
    if (
        filled
        and "," not in filled[0]
        and all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", x) for x in filled[1:])
    ):
        return "\t"  # one column with decimal commas
    scores = {}
    for delimiter in _DELIMITERS:
        rows = _sample(lines, delimiter) if any(delimiter in line for line in lines) else []
        if rows and (width := _usual_width(rows)) > 1:
            scores[delimiter] = sum({width: 2, width - 1: 1}.get(len(row), 0) for _, row in rows)
    if scores:
        return max(scores, key=scores.__getitem__)
    # Spaces separate cells only where they are plainly not part of a label.
    rows = _sample(lines, " ")
    if rows and (width := _usual_width(rows)) > 1:
        full = [row for _, row in rows if len(row) == width]
        numeric = is_number_like(full[-1][-1]) and (
            width > 2 or len({row[0] for row in full}) > len(full) / 2
        )
        numeric |= sum(map(is_number_like, full[-1])) > width / 2
        if len(full) > len(rows) / 2 and (numeric or '" "' in filled[-1]):
            return " "
    return "\t"


def _all_words(row: list[str]) -> bool:
    return all(is_word(cell) for cell in row if cell)


def _count_titles(rows: list[list[str]], width: int) -> int:
    """How many rows stand above the table."""
    used = sum(map(any, zip(*(row for row in rows if len(row) == width), strict=True)))
    for count, row in enumerate(rows[:-1]):
        below = rows[count + 1]
        filled = sum(map(bool, row))
        header_below = _all_words(below) or is_name_heading(below[0])
        if row[0].startswith(COMMENT_MARKS):
            # NumPy and others write the header itself as a comment.
            is_title = (
                filled < used - 1 or len(row) != width or header_below or below[0].startswith(COMMENT_MARKS)
            )
        elif used == 1:
            is_title = _all_words(row) and _all_words(below) and not all(map(_all_words, rows[count + 2 :]))
        elif filled == 1 and used > 2:
            is_title = True
        elif len(row) < width - 1:
            # A header may lack the empty cells that pad the rows under it.
            is_title = filled < used - 1 and (header_below or filled <= 3 or len(below) < width - 1)
        elif filled == used:
            # A row of group headings above the real ones.
            is_title = bool(below[0]) and is_name_heading(below[0]) and not is_name_heading(row[0])
            is_title &= _all_words(row) and _all_words(below) and not all(map(_all_words, rows[count + 2 :]))
        else:
            is_title = (
                bool(row[0]) and filled < used and header_below and _stands_out(below, rows[count + 2 :])
            )
        if not is_title:
            return count
    return len(rows) - 1


def _stands_out(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row of words is a header, and not just the first of many like it."""
    return (
        is_name_heading(row[0]) or not all(map(_all_words, below)) or not any(row[-1] == x[-1] for x in below)
    )


def _is_header(row: list[str], body: list[list[str]], width: int) -> bool:
    if not body or len(row) != width or (width > 1 and is_name_heading(row[0])):
        return True
    if words := list(filter(is_word, row[1:])):
        # A gene's ID among numbers names a row, though it is not in the first column.
        return is_word(row[0]) or len(words) > 1 or not are_gene_ids(words)
    if is_word(row[0]) and (width == 1 or sum(is_word(below[0]) for below in body) <= len(body) / 2):
        return True
    # All numbers: they are names if they count the columns, or are distinct integers above fractions.
    names = row[1:] if is_word(row[0]) else row
    if len(names) < 3 or not all(map(str.isdecimal, names)) or len(set(names)) < len(names):
        return False
    counts = names in ([str(i + first) for i in range(len(names))] for first in (0, 1))
    return counts or all(
        any(not cell.lstrip("-").isdecimal() for cell in below[-len(names) :]) for below in body
    )
