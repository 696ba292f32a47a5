"""Feature labels: taken off the input, matched against metadata, and put back on results."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from structdca.errors import InputError, listing

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# The results that are measured in the units of a grid's data.
_WITH_UNITS = ("coef", "std_error", "fitted", "residuals")
_VERSIONED = re.compile(r"(ENS[A-Z]*\d+|[NX][MR]_\d+)\.\d+")


def is_a(value: Any, module: str, *classes: str) -> bool:
    """`isinstance` that does not import the library: an object's own library is loaded already."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, name) for name in classes))


def refuse_repeats(labels: pd.Index, what: str) -> None:
    if not labels.is_unique:
        raise InputError(f"{what} repeats the names {listing(labels[labels.duplicated()].unique())}.")


def numbered_apart(names: Iterable[Any]) -> list[Any]:
    """The names, with the second of a kind as "NAME (2)", and so on."""
    names = list(names)
    taken, copies, distinct = set(names), Counter[Any](), []
    for name in names:
        copies[name] += 1
        while copies[name] > 1 and f"{name} ({copies[name]})" in taken:
            copies[name] += 1
        distinct.append(name if copies[name] == 1 else f"{name} ({copies[name]})")
        taken.add(distinct[-1])
    return distinct


def _as_r_writes(name: str) -> str:
    """R's `make.names`, which `read.csv` and `data.frame` apply to a header."""
    if name.isalnum() and name[0].isalpha():
        return name
    return re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}")


def _without_version(name: str) -> str:
    return found[1] if "." in name and (found := _VERSIONED.fullmatch(name)) else name


Spelling = tuple[Callable[[str], str], Callable[[str], str]]
_SPELLINGS: list[Spelling] = [(_without_version, _without_version), (_as_r_writes, str), (str, _as_r_writes)]


def match_names(
    wanted: Sequence[str], offered: Sequence[str], spellings: Sequence[Spelling] = _SPELLINGS
) -> np.ndarray:
    """Where each wanted name stands among those offered, or -1.

    A name that is absent is looked for without its Ensembl or RefSeq version, and as R respells names. Such a
    match counts only if no other name on either side could be meant.
    """
    exact = {name: at for at, name in enumerate(offered)}
    found = np.array([exact.get(name, -1) for name in wanted], np.int64)
    for ours, theirs in spellings:
        if (found >= 0).all():
            break
        keys, others = list(map(ours, wanted)), list(map(theirs, offered))
        counts, other_counts, taken = Counter(keys), Counter(others), set(found.tolist())
        free = {
            key: at
            for at, key in enumerate(others)
            if other_counts[key] == counts[key] == 1 and at not in taken
        }
        found = np.where(found < 0, [free.get(key, -1) for key in keys], found)
    return found


def count_shared(names: Collection[str], others: Collection[str]) -> int:
    return int(np.count_nonzero(match_names(list(names), list(others)) >= 0)) if len(others) else 0


def positions_of(wanted: pd.Index, offered: pd.Index, what: str) -> np.ndarray:
    """Where each wanted label stands among those that `what` offers."""
    if wanted.equals(offered):
        return np.arange(len(wanted))
    refuse_repeats(offered, what)
    found = offered.get_indexer(wanted)
    if (found >= 0).all():
        return found
    if (
        wanted.dtype.kind in "fiu"
        and offered.dtype.kind in "fiu"
        and "f" in wanted.dtype.kind + offered.dtype.kind
        and np.isfinite(wanted.append(offered).to_numpy(float, na_value=np.nan)).all()
    ):
        # Coordinates that went through a float32 file or a geotransform differ in their last digits.
        steps = np.diff(np.unique(wanted))
        tolerance = 0.01 * steps.min() if len(steps) else 1e-6 * np.abs(wanted).max()
        order = np.argsort(offered)
        found = offered[order].astype(float).get_indexer(wanted, method="nearest", tolerance=tolerance)
        found = np.where(found < 0, -1, order[found])
    else:
        as_text = offered.map(str)
        if as_text.is_unique:
            found = np.where(found < 0, match_names(list(wanted.map(str)), list(as_text)), found)
    if (found < 0).any():
        raise InputError(f"{what} lacks {listing(wanted[found < 0])}; it has {listing(offered)}.")
    return found


@dataclass(frozen=True, eq=False)
class Features:
    """The features of a design, in the engine's order.

    `names` holds a DataFrame's columns, or the coordinate of a DataArray's only feature dimension.
    `grid` is set for xarray input: a boolean DataArray, true at the cells that are features, in C order.
    """

    count: int
    names: pd.Index | None = None
    grid: xr.DataArray | None = None

    @classmethod
    def from_grid(cls, grid: xr.DataArray) -> Features:
        mask = grid.to_numpy()
        names = grid.indexes[grid.dims[0]][mask] if grid.ndim == 1 and grid.dims[0] in grid.indexes else None
        return cls(int(np.count_nonzero(mask)), names, grid)

    @cached_property
    def index(self) -> pd.Index:
        """A label for each feature: its name, its cell's coordinates, or its position."""
        import pandas as pd

        if self.names is not None:
            return self.names
        if self.grid is None or self.grid.ndim == 1:
            return pd.RangeIndex(self.count)
        axes = [self.grid.get_index(dim) for dim in self.grid.dims]
        return pd.MultiIndex(axes, np.nonzero(self.grid.to_numpy()), names=self.grid.dims)

    def wrap(self, values: np.ndarray, name: str, leading: str | None = None) -> Any:
        """Give per-feature values the input's kind of labels. `leading` names a first axis, such as draws."""
        if self.grid is not None:
            import xarray as xr

            mask = self.grid.to_numpy()
            fill = False if values.dtype == bool else np.nan
            cells = np.full((*values.shape[:-1], *mask.shape), fill, np.result_type(values.dtype, fill))
            # A mask over every axis takes NumPy's fast path, which `cells[..., mask]` misses.
            cells[np.broadcast_to(mask, cells.shape)] = values.ravel()
            while leading in self.grid.dims or leading in self.grid.coords:
                leading = f"{leading}_"
            dims = self.grid.dims if leading is None else (leading, *self.grid.dims)
            attrs = {
                key: value for key, value in self.grid.attrs.items() if key != "units" or name in _WITH_UNITS
            }
            wrapped = xr.DataArray(cells, self.grid.coords, dims, name, attrs)
            if "grid_mapping" in self.grid.encoding:
                wrapped.encoding["grid_mapping"] = self.grid.encoding["grid_mapping"]
            return wrapped
        if self.names is not None:
            import pandas as pd

            if leading is None:
                return pd.Series(values, self.names, name=name)
            return pd.DataFrame(values, pd.RangeIndex(len(values), name=leading), self.names)
        return values

    def align(self, values: Any, what: str) -> np.ndarray:
        """One value per feature: matched by label where both sides have labels, otherwise by position."""
        if is_a(values, "xarray", "DataArray"):
            if self.grid is not None and (
                values.ndim > 1 or self.names is None or values.dims == self.grid.dims
            ):
                return self.on_grid(values, what).to_numpy()[self.grid.to_numpy()]
            if values.ndim == 1 and values.dims[0] in values.indexes:
                values = values.to_series()
        if is_a(values, "pandas", "Series") and self.names is not None:
            unlabelled = is_a(values.index, "pandas", "RangeIndex") and self.names.dtype.kind not in "iu"
            if not unlabelled:
                return values.to_numpy()[positions_of(self.names, values.index, what)]
        plain = np.asarray(values)
        if self.grid is not None and plain.shape == self.grid.shape:
            return plain[self.grid.to_numpy()]
        if plain.size != self.count or (self.grid is not None and plain.ndim > 1):
            shape = f"{plain.size:,} values" if plain.ndim == 1 else f"shape {plain.shape}"
            raise InputError(f"{what} has {shape}, but there are {self.count:,} features.")
        return plain.ravel()

    def on_grid(self, values: xr.DataArray, what: str, leading: tuple[Any, ...] = ()) -> xr.DataArray:
        """Reorder a DataArray to the grid's coordinates, repeating it along dimensions that it lacks."""
        from structdca.geo.georeference import refuse_other_crs

        assert self.grid is not None
        refuse_other_crs(values, self.grid, what)
        foreign = [dim for dim in values.dims if dim not in (*leading, *self.grid.dims)]
        if foreign:
            raise InputError(
                f"{what} has the dimensions {listing(foreign)}, "
                f"but the features have {listing(self.grid.dims)}."
            )
        for dim, size in self.grid.sizes.items():
            if dim not in values.dims:
                values = values.expand_dims({dim: size})
            elif dim in values.indexes and dim in self.grid.indexes:
                if not values.indexes[dim].equals(self.grid.indexes[dim]):
                    found = positions_of(
                        self.grid.indexes[dim], values.indexes[dim], f"{what}, along {dim!r},"
                    )
                    values = values.isel({dim: found})
            elif values.sizes[dim] != size:
                raise InputError(f"{what} has {values.sizes[dim]:,} cells along {dim!r}, not {size:,}.")
        return values.transpose(*leading, *self.grid.dims)
