"""Tables whose cells are set apart by blanks, where a gap shifts all that follows it."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from structdca.errors import InputError, warn
from structdca.io.catalogs.columns import role_of
from structdca.io.catalogs.rows import as_text, mask_of, plain_numbers
from structdca.io.catalogs.zones import heading_zone
from structdca.io.numbers import is_number_like

COMMENT = r"\s*\"?(#|%|!|//|</?(?i:pre|html|body)>)"
DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"
# How a date, and then a time of day, may be spread over several words.
_DATE_WORDS = {
    ("date",): DATE,
    ("year", "month", "day"): r"\d{4} (\d{1,2}|[A-Za-z]{3,9}) \d{1,2}",
    ("day", "month", "year"): r"\d{1,2} [A-Za-z]{3,9} \d{4}",
}
_CLOCK_WORDS = {
    ("time",): r"\d{1,2}:\d{1,2}\S*",
    ("hour", "minute", "second"): r"\d{1,2} \d{1,2} -?\d{1,2}([.,]\d*)?",
}
_UNIT = r"[(\[][^)\]]*[)\]]"
_ROLE_OF_UNIT = {
    "n": "latitude",
    "s": "latitude",
    "e": "longitude",
    "w": "longitude",
    "km": "depth",
    "m": "depth",
}


def by_column(flat: pa.Array, width: int) -> list[pa.Array]:
    return [flat.take(np.arange(column, len(flat), width)) for column in range(width)]


def report_notes(notes: list[str], source: str) -> None:
    if notes:
        lines = "1 line that is" if len(notes) == 1 else f"{len(notes):,} lines that are"
        warn(f"{source}: left out {lines} not in the table, starting with {notes[0][:60]!r}.")


def spaced_headings(heading: str, below: str) -> list[str]:
    """The names in a header, with the units that a second line gives them."""
    # "Depth (km)" and "Event ID" are one heading each.
    names = re.findall(rf"(?i)(?:event (?=id\b)|origin (?=time\b))?\S+(?:\s+{_UNIT})?", heading)
    if not re.fullmatch(rf"[#%\s]*({_UNIT}\s*)+", below):
        return names
    units = re.findall(_UNIT, below)
    if len(units) == len(names):
        return [f"{name} {unit}" for name, unit in zip(names, units, strict=True)]
    of_role = {
        "time" if heading_zone(unit) else _ROLE_OF_UNIT.get(unit[1:-1].lower()): unit for unit in units
    }
    return [f"{name} {of_role.get(role_of(name), '')}".strip() for name in names]


def split_at_blanks(
    body: str, names: list[str] | None, lines_above: int, source: str
) -> tuple[list[str], list[pa.Array]]:
    """The headings, and the cells by column. Every row must be complete."""
    raw = pc.split_pattern(pa.array([body], pa.large_string()), "\n").flatten()
    lines = pc.utf8_trim_whitespace(raw)
    numbers = np.flatnonzero(
        ~mask_of(pc.match_substring_regex(lines, rf"^({COMMENT}|[-= ]*$|({_UNIT}\s*)+$)"))
    )
    lines = lines.take(numbers).cast(pa.string())
    data = mask_of(pc.match_substring_regex(lines, r"\d\S*\s+(\S+\s+)*\S*\d"))
    report_notes(lines.filter(pa.array(~data)).to_pylist(), source)
    lines, numbers = lines.filter(pa.array(data)), numbers[data]
    if not len(lines):
        return names or [], [pa.array([], pa.string())] * len(names or [])
    first = lines[0].as_py().split()
    if names is None:
        widths = pc.list_value_length(pc.ascii_split_whitespace(lines[:100]))
        names = [""] * pc.mode(widths)[0]["mode"].as_py()
    else:
        names = with_date(names, first)
    # Only a last column of words, such as a place's name, may hold blanks.
    wordy = bool(names[-1]) and len(first) >= len(names) and not is_number_like(first[len(names) - 1])
    free_text = wordy or bool(re.search(r"(?i)place|region|locat|name|comment", names[-1]))
    cells = pc.ascii_split_whitespace(lines, max_splits=len(names) - 1 if free_text else None)

    def refuse(row: np.intp, problem: str) -> InputError:
        line, start = numbers[row] + lines_above + 1, lines[row].as_py()[:40]
        return InputError(f"Line {line:,} of {source}, which starts with {start!r}, {problem}")

    widths = pc.list_value_length(cells).to_numpy()
    if (odd := widths != len(names)).any():
        raise refuse(odd.argmax(), f"has {widths[odd][0]} cells where the table has {len(names)} columns.")
    columns = by_column(cells.flatten(), len(names))
    if free_text and (shifted := _shifted(columns, raw.take(numbers).cast(pa.string()))).any():
        raise refuse(
            shifted.argmax(),
            f"seems to lack a cell, so that the words of {names[-1]!r} start a column early. "
            "Fill the gap with NaN, or save the table with commas or tabs.",
        )
    return names, columns


def _shifted(columns: list[pa.Array], lines: pa.Array) -> np.ndarray:
    """The rows that lack a cell, and reach the table's width only by the words of their last column."""

    def matching(values: pa.Array, pattern: str) -> np.ndarray:
        return mask_of(pc.match_substring_regex(values, pattern))

    *cells, text = columns
    # The 10 of "10 km N of Trona" passes for a number.
    shifted = matching(text, r"(?i)^(km|mi|miles)\s")
    for column in cells:
        if plain_numbers(column) is None:
            column = as_text(column)
            whole, decimal = matching(column, r"^-?\d+$"), matching(column, r"^-?\d*[.,]\d+$")
            if decimal.any() or whole.mean() >= 0.5:
                shifted |= matching(column, r"^(\PN*\pL\PN*|\d+km)$")
    # Where the cells line up, the last column starts at one place in every complete row.
    starts = pc.utf8_length(pc.utf8_rtrim_whitespace(lines)).to_numpy() - pc.utf8_length(text).to_numpy()
    usual = np.bincount(starts).argmax()
    if np.mean(starts == usual) > 0.5 and 0 < usual < 1000:
        shifted |= (starts > usual) & matching(lines, rf"^.{{{usual - 1}}}\s\S") & matching(lines, r"\S\s{3}")
    return shifted


def with_date(names: list[str], row: list[str]) -> list[str]:
    """Give a heading to each word of a date or time that is written as several words under one heading."""
    roles = [role_of(name) for name in names]
    if "date" in roles or "time" in roles:
        spread: list[str] = []
        for place, (name, role) in enumerate(zip(names, roles, strict=True)):
            parts: list[str] = []
            if role == "date" or (role == "time" and not {"date", "year"} & set(roles)):
                parts += _parts(_DATE_WORDS, row[len(spread) :])
            if role == "time" or (parts and not {"time", "hour"} & set(roles)):
                parts += _parts(_CLOCK_WORDS, row[len(spread) + len(parts) :])
            if len(parts) < 2 or len(spread) + len(parts) + len(names) - place - 1 > len(row):
                parts = [role]
            zone = " ".join(re.findall(rf"(?i){_UNIT}|(?<![a-z])(?:utc|gmt|jst)(?:[-+][\d:]+)?", name))
            spread += [name if part == role else f"{part} {zone}".strip() for part in parts]
        return spread
    for place, name in enumerate(names if len(row) > len(names) else []):
        if re.fullmatch(f"{DATE} {_CLOCK_WORDS['time',]}", " ".join(row[place : place + 2])):
            return [*names[:place], "date", name, *names[place + 1 :]]
    return names


def _parts(forms: dict[tuple[str, ...], str], row: list[str]) -> tuple[str, ...]:
    return next(
        (parts for parts, form in forms.items() if re.fullmatch(form, " ".join(row[: len(parts)]))), ()
    )
