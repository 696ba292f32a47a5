"""Read sets of features: GMT files and membership tables."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from unicodedata import normalize

from structdca.errors import InputError, listing, quote, warn
from structdca.io.layout import records
from structdca.io.text import FilePath, lines_of, read_text

# After a colon only a decimal is a weight: HGNC:5 and chr1:12345 are whole names.
_WEIGHT = re.compile(r"(,\s*[-+]?(\d+\.?\d*|\.\d+)|:[-+]?\d*\.\d+)([eE][-+]?\d+)?$")
_SUFFIX = r"s?([ _.-]?(id|name|symbol|label))?s?"
_SET_HEADING = re.compile(
    rf"((gene[ _.-]?)?set|gs|term|pathway|group|go|module|cluster|block|category|label|signature){_SUFFIX}",
    re.I,
)
_MEMBER_HEADING = re.compile(
    rf"(gene|feature|member|symbol|variable|column|predictor|probe|protein|snp|hgnc|(entrez|ensembl|ncbi)"
    rf"([ _.-]?gene)?){_SUFFIX}",
    re.I,
)


def read_gmt(path: FilePath) -> dict[str, list[str]]:
    """Read a GMT file as a dict from each set's name to its members, in the file's order.

    Weights (`GENE,1.0`, `GENE:5.0`) are dropped, and a member listed twice counts once.
    Two sets with one name are both kept, the second as "NAME (2)", with a warning.
    """
    rows = []
    for line, row in records(lines_of(read_text(path)), "\t", str(path)):
        cells = [cell.strip() for cell in row]
        if cells[0].startswith("#") and not any(cells[2:]):
            continue
        if len(cells) < 2 or not cells[0]:
            raise InputError(
                f"Line {line} of {path}, which starts with {' '.join(cells)[:40]!r}, is not a GMT line: "
                "a name, a description and the members, separated by tabs."
            )
        rows.append(cells)
    sets = [_members(cells[2:]) for cells in rows]
    if not any(sets):
        raise InputError(
            f"{path} holds no set with members. A GMT line has a name, a description, then members."
        )
    known = set().union(*sets)
    suspects = [cells[1] for cells in rows if cells[1] in known and cells[1] != cells[0]]
    if len(set(suspects)) > len(rows) / 4:
        warn(
            f"The descriptions in {path} look like members ({listing(suspects, 3)}). If the file has no "
            "description column, add one: each set has lost its first member."
        )
    return dict(zip(_distinct([cells[0] for cells in rows], path), sets, strict=True))


def read_membership(
    path: FilePath,
    *,
    set_column: str | int | None = None,
    member_column: str | int | None = None,
    features: Iterable[Any] | None = None,
) -> dict[str, list[str]]:
    """Read a table with a row for each (set, member) pair, as a dict from each set's name to its members.

    The columns may be given, by heading or by position. Otherwise the members are the column that holds the
    most `features`, or the one with a heading such as "gene", or else the second of two.
    """
    from structdca.io.tables import read_cells

    cells = read_cells(path, header=False)
    rows: list[list[str]] = cells.to_numpy().tolist()
    first = rows[0]
    headed = isinstance(set_column, str) or isinstance(member_column, str) or _is_header(first, rows[1:])
    members, sets = (_place(column, first, path) for column in (member_column, set_column))
    # R and pandas put row numbers in front, under no heading.
    free = [i for i in range(len(first)) if i not in (members, sets) and (first[i] or len(first) == 2)]
    known = set() if features is None else {str(name).casefold() for name in features}
    if members is None and free:
        hits = [len({row[i].casefold() for row in rows[headed:]} & known) for i in free]
        if max(hits) > 0 and hits.count(max(hits)) == 1:
            members = free.pop(hits.index(max(hits)))
    if members is None:
        members = _take_headed(_MEMBER_HEADING, first, free)
    if sets is None:
        sets = _take_headed(_SET_HEADING, first, free)
    if len(free) == [sets, members].count(None):
        sets = free.pop(0) if sets is None else sets
        members = free.pop() if members is None else members
    if sets is None or members is None or sets == members:
        raise InputError(
            f"Cannot tell which columns of {path} hold the sets and their members; its first row has "
            f'{listing(first)}. Give it the headings "set" and "feature".'
        )
    if known and first[members].casefold() not in known and all(row[sets] != first[sets] for row in rows[1:]):
        headed = True  # headings of the user's own choosing, or else a set that matches nothing
    found: dict[str, dict[str, None]] = {}
    for line, row in zip(cells.index[headed:], rows[headed:], strict=True):
        # A feature beside an empty cell, or R's NA, is in no set.
        if row[sets] not in ("", "NA"):
            if not row[members]:
                raise InputError(f"Line {line} of {path} names the set {quote(row[sets])}, but no member.")
            found.setdefault(row[sets], {})[row[members]] = None
    if not found:
        raise InputError(f"{path} holds no set with members.")
    _warn_of_near_names(found, path)
    return {name: list(listed) for name, listed in found.items()}


def _is_header(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row has a usual heading. One that comes again lower down is a label or a description."""
    usual = [
        at for at, cell in enumerate(row) if _SET_HEADING.fullmatch(cell) or _MEMBER_HEADING.fullmatch(cell)
    ]
    return not row[0] or any(all(other[at : at + 1] != [row[at]] for other in below) for at in usual)


def read_sets(path: FilePath, features: Iterable[Any] | None = None) -> dict[str, list[str]]:
    """Read a GMT file or a membership table, whichever this is: GMT files are often named .txt."""
    suffixes = [suffix.lower() for suffix in Path(path).suffixes]
    if ".gmx" in suffixes:
        raise InputError(f"{path} is a GMX file, with a set in each column. Transpose it to GMT.")
    if ".gmt" not in suffixes:
        lines = (line.rstrip().split("\t") for line in lines_of(read_text(path)))
        rows = [[cell.strip('" ') for cell in cells] for cells in lines if len(cells) > 1]
        headed = any(
            _is_header(row, rows[1:]) and any(map(_MEMBER_HEADING.fullmatch, row)) for row in rows[:1]
        )
        if headed or all(len(row) == 2 for row in rows):
            return read_membership(path, features=features)
    return read_gmt(path)


def _members(cells: list[str]) -> list[str]:
    names = (_WEIGHT.sub("", cell).rstrip() if "," in cell or ":" in cell else cell for cell in cells)
    return list(dict.fromkeys(filter(None, names)))


def _distinct(names: list[str], path: FilePath) -> list[str]:
    taken = set(names)
    copies: dict[str, int] = {}
    distinct = []
    for name in names:
        copies[name] = copies.get(name, 0) + 1
        while copies[name] > 1 and f"{name} ({copies[name]})" in taken:
            copies[name] += 1
        distinct.append(name if copies[name] == 1 else f"{name} ({copies[name]})")
    if renamed := [name for name in distinct if name not in taken]:
        warn(f"{path} gives several sets the same name. All are kept, the later ones as {listing(renamed)}.")
    return distinct


def _warn_of_near_names(names: Iterable[str], path: FilePath) -> None:
    """In a typed table, "Age" and "age." are more likely one set than two."""
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault(" ".join(normalize("NFKC", name).casefold().split()).rstrip("."), name)
        if other != name:
            warn(f"{path} has both {quote(other)} and {quote(name)}, which were kept as different sets.")
            return


def _place(column: str | int | None, first: list[str], path: FilePath) -> int | None:
    if column is None or (not isinstance(column, str) and 0 <= column < len(first)):
        return column
    if column not in first:
        raise InputError(f"{path} has no column {quote(column)}; its first row has {listing(first)}.")
    return first.index(str(column))


def _take_headed(heading: re.Pattern[str], first: list[str], free: list[int]) -> int | None:
    """The one free column with such a heading, which is then free no longer."""
    matches = [i for i in free if heading.fullmatch(first[i])]
    return free.pop(free.index(matches[0])) if len(matches) == 1 else None
