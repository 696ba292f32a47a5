"""Read sets of features: GMT, GMX and GRP files, and membership tables."""

import re
from collections.abc import Hashable, Iterable
from itertools import zip_longest
from pathlib import Path
from unicodedata import normalize

from structdca.errors import InputError, listing, quote, warn
from structdca.io.layout import records
from structdca.io.text import FilePath, existing_file, lines_of, read_text
from structdca.labels import numbered_apart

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
    """Read a GMT file of gene sets, or a file named .gmx or .grp.

    Weights (`GENE,1.0`, `GENE:5.0`) are dropped, and a member listed twice counts once.
    Two sets with one name are both kept, the second as "NAME (2)", with a warning.

    Parameters
    ----------
    path : str or path
        GMT has a set on each line: its name, a description and its members. GMX has the same in each
        column. GRP has one set, with a member on each line, and the set takes the file's name.

    Returns
    -------
    dict
        Each set's members under its name, in the file's order.

    Raises
    ------
    InputError
        If a set has no name, or no set has members.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "sets.gmt")
    ...     _ = path.write_text("repair\\tna\\tTP53\\tBRCA1\\n")
    ...     read_gmt(path)
    {'repair': ['TP53', 'BRCA1']}
    """
    suffixes = {suffix.lower() for suffix in Path(existing_file(path)).suffixes}
    if ".grp" in suffixes:
        return _read_grp(path)
    return _from_rows(_gmx_rows(path) if ".gmx" in suffixes else _gmt_rows(path), path)


def _read_grp(path: FilePath) -> dict[str, list[str]]:
    name = re.split(r"(?i)\.grp", Path(path).name)[0]
    lines = [line for line in (line.strip(' "\t\n,;') for line in lines_of(read_text(path))) if line]
    # MSigDB starts with the set's name, and then its description after a # or a >.
    if (
        len(lines) > 1
        and not lines[0].startswith(("#", ">"))
        and (
            (lines[1].startswith(("#", ">")) and re.search("_|http", lines[0] + lines[1])) or lines[0] == name
        )
    ):
        name = lines.pop(0)
    members = _members([line for line in lines if not line.startswith(("#", ">"))])
    if not members or any("\t" in member for member in members):
        raise InputError(f"{path} is not a GRP file, which has one member on each line.")
    return {name: members}


def _gmx_rows(path: FilePath) -> list[list[str]]:
    """A GMX file's columns. Its second line holds the descriptions, even if they are all empty."""
    text = read_text(path)
    delimiter = next((mark for mark in "\t;," if mark in text.lstrip("\n").partition("\n")[0]), "\t")
    rows = list(records(lines_of(text), delimiter, str(path)))
    lines = [[cell.strip() for cell in row] for _, row in rows]
    if len(rows) > 1 and rows[1][0] > rows[0][0] + 1 and text.split("\n")[rows[0][0]]:
        lines.insert(1, [])
    columns = [list(column) for column in zip_longest(*lines, fillvalue="") if any(column)]
    for column in columns:
        if not column[0]:
            raise InputError(
                f"The column of {path} that holds {listing(filter(None, column), 3)} has no name."
            )
    # R pads the shorter columns with NA.
    return [[*column[:2], *(cell for cell in column[2:] if cell != "NA")] for column in columns]


def _gmt_rows(path: FilePath) -> list[list[str]]:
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
    return rows


def _from_rows(rows: list[list[str]], path: FilePath) -> dict[str, list[str]]:
    sets = [_members(cells[2:]) for cells in rows]
    if not any(sets):
        raise InputError(f"{path} holds no set with members. Each has a name, a description, then members.")
    known = set().union(*sets)
    suspects = [cells[1] for cells in rows if cells[1] in known and cells[1] != cells[0]]
    if len(set(suspects)) > len(rows) / 4:
        warn(
            f"The descriptions in {path} look like members ({listing(suspects, 3)}). If the file has no "
            "descriptions, add some: each set has lost its first member."
        )
    return dict(zip(_distinct([cells[0] for cells in rows], path), sets, strict=True))


def read_membership(
    path: FilePath,
    *,
    set_column: str | int | None = None,
    member_column: str | int | None = None,
    features: Iterable[Hashable] | None = None,
) -> dict[str, list[str]]:
    """Read a table with a row for each pair of set and member.

    Parameters
    ----------
    path : str or path
        The table. A member beside an empty cell or NA is in no set.
    set_column, member_column : str or int, optional
        The columns, by heading or by position. Otherwise the members are the column that holds the most
        `features`, or the one with a heading such as "gene", or else the second of two.
    features : iterable, optional
        The names of the data's features.

    Returns
    -------
    dict
        Each set's members under its name.

    Raises
    ------
    InputError
        If the columns cannot be told apart, or a row names a set but no member.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "sets.csv")
    ...     _ = path.write_text("gene,pathway\\nTP53,repair\\nBRCA1,repair\\n")
    ...     read_membership(path)
    {'repair': ['TP53', 'BRCA1']}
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


def read_sets(path: FilePath, features: Iterable[Hashable] | None = None) -> dict[str, list[str]]:
    """Read sets in whichever format this is: GMT files are often named .txt."""
    if not {".gmt", ".gmx", ".grp"} & {suffix.lower() for suffix in Path(path).suffixes}:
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
    taken, distinct = set(names), numbered_apart(names)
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
