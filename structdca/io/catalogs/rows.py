"""What every catalog format is first read into: named columns of text or numbers."""

from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from structdca.errors import InputError, warn

_MISSING = pa.array(
    ["", "-", "--", "---", "?", ".", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-.-", "unk", "<na>"]
)
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def mask_of(condition: pa.Array) -> NDArray[np.bool_]:
    """An Arrow condition as a NumPy mask, false where it is null."""
    return condition.fill_null(False).to_numpy(zero_copy_only=False)


def is_text(values: pa.Array) -> bool:
    return pa.types.is_string(values.type) or pa.types.is_large_string(values.type)


def as_text(values: pa.Array) -> pa.Array:
    """Trimmed text, null where a cell is empty or says that the value is missing."""
    text = pc.utf8_trim_whitespace(values.cast(pa.string()))
    return pc.if_else(pc.is_in(pc.utf8_lower(text), _MISSING), None, text)


def plain_numbers(values: pa.Array) -> NDArray[np.float64] | None:
    """The column as floats if it needs no cleaning, otherwise None."""
    # Arrow is slow to fail on a long column of words.
    if len(values) > 100 and plain_numbers(values[:100]) is None:
        return None
    if is_text(values) and pc.any(empty := pc.equal(values, "")).as_py():
        values = pc.if_else(empty, None, values)
    try:
        return values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def field_numbers(field: pa.Array) -> NDArray[np.float64]:
    """Digits that a pattern picked out of a time or an angle, with 0 where the field was left out."""
    return np.nan_to_num(plain_numbers(pc.replace_substring(field, ",", ".")))  # type: ignore[arg-type]


def column_of(values: Any) -> pa.Array:
    """Any sequence as one Arrow array, as text if its items are of mixed kinds."""
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        column = None
    if column is None or pa.types.is_nested(column.type) or column.type in (pa.binary(), pa.large_binary()):
        return pa.array([None if item is None else str(item) for item in values], pa.string())
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_timestamp(column.type) and (column.type.tz or "").startswith(("+", "-")):
        return column.view(pa.timestamp(column.type.unit, "UTC"))  # pyarrow 16 knows only named zones.
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def unique_names(names: list[str]) -> list[str]:
    """Name a blank heading by its position, and mark repeats with trailing blanks so that none is lost."""
    seen: dict[str, None] = {}
    for place, name in enumerate(names):
        name = name or f"column_{place}"
        while name in seen:
            name += " "
        seen[name] = None
    return list(seen)


@dataclass
class Rows:
    """A catalog's columns as the file holds them."""

    source: str
    format: str
    columns: dict[str, pa.Array]
    # True where the format itself says that a time with no zone is UTC.
    utc: bool = False
    decimal_comma: bool = False
    crs: Any = None
    # The place of each row in the file, from 1, which messages keep to after rows are dropped.
    places: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))

    def __post_init__(self) -> None:
        if not len(self.places):
            self.places = np.arange(1, len(next(iter(self.columns.values()), ())) + 1)

    def __len__(self) -> int:
        return len(self.places)

    def keep(self, mask: NDArray[np.bool_]) -> "Rows":
        if mask.all():
            return self
        chosen = pa.array(mask)
        columns = {name: values.filter(chosen) for name, values in self.columns.items()}
        return replace(self, columns=columns, places=self.places[mask])

    def warn(self, message: str) -> None:
        warn(f"{self.source}: {message}")

    def warn_of(self, count: int | np.integer, what: str) -> None:
        """Say how many rows have something, if any do."""
        if count:
            self.warn(f"{count:,} {'row has' if count == 1 else 'rows have'} {what}")

    def refuse(self, name: str, bad: NDArray[np.bool_], problem: str) -> NoReturn:
        """Stop at the first bad cell of a column."""
        first, more = int(bad.argmax()), int(bad.sum()) - 1
        value = str(self.columns[name][first].as_py())[:60]
        others = f" (and {more:,} more)" if more else ""
        raise InputError(
            f"{self.source}: {value!r} in column {name!r}, data row {self.places[first]:,}{others}, {problem}"
        )

    def refuse_any(self, name: str, bad: NDArray[np.bool_], problem: str) -> None:
        if bad.any():
            self.refuse(name, bad, problem)

    def numbers(self, name: str, unit: str = "") -> NDArray[np.float64]:
        """A column as floats, NaN where missing. `unit` is a pattern for letters that label a value."""
        values = None if self.decimal_comma else plain_numbers(self.columns[name])
        if values is None:
            text = as_text(self.columns[name])
            if unit:
                text = pc.replace_substring_regex(text, rf"(?i)^({unit})\s*|\s*({unit})$", "")
            values, bad = self.parse(text)
            self.refuse_any(name, bad, "is not a number.")
        self.refuse_any(name, np.isinf(values), "is not a finite number.")
        return values

    def parse(self, text: pa.Array) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Numbers as people write them, and a mask of the cells that are something else."""
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
        # A column that shows a decimal point, as 4.5 does and 4.500 does not, keeps it.
        point = (
            not self.decimal_comma or mask_of(pc.match_substring_regex(text, r"\.(\d{0,2}|\d{4,})$")).any()
        )
        separator = "[, '’]" if point else "[. '’]"
        grouped = pc.match_substring_regex(text, rf"^[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+([.,]\d*)?$")
        if mask_of(grouped).any():
            text = pc.if_else(grouped, pc.replace_substring_regex(text, separator, ""), text)
        text = pc.replace_substring(text, ",", ".")
        good = pc.match_substring_regex(text, _NUMBER)
        values = pc.if_else(good, text, None).cast(pa.float64())
        return values.to_numpy(zero_copy_only=False, writable=True), mask_of(pc.invert(good))
