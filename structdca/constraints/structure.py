"""The base of all structures, their intersection, and what `structure=` accepts."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from structdca.constraints.blocks import BlockOrder
from structdca.constraints.bound import BoundStructure, intersect
from structdca.constraints.custom import CheckedConstraint
from structdca.errors import InputError, listing, position
from structdca.labels import Features, is_a

if TYPE_CHECKING:
    from structdca._types import ArrayLike, Columns, Labelled

UNION_IS_NO_CONSTRAINT = (
    "Overlap(rule='union') adds up one variance per set. It is not a constraint on the precisions, so it "
    "cannot be {}. Use rule='deeper-stronger' or rule='deeper-weaker' for that."
)


def as_features(features: Any) -> Features:
    """Features from their count, their names, or the matrix that has them as columns."""
    if isinstance(features, Features):
        return features
    if isinstance(features, Integral):
        return Features(int(features))
    if is_a(features, "pandas", "DataFrame"):
        features = features.columns
    elif len(getattr(features, "shape", ())) == 2:
        if not (is_a(features, "xarray", "DataArray") and features.dims[1] in features.indexes):
            return Features(features.shape[1])
        features = features.indexes[features.dims[1]]
    import pandas as pd

    names = features if isinstance(features, pd.Index) else pd.Index(list(features))
    return Features(len(names), names)


class Structure:
    """What is known about the features, as a constraint on their precisions d. Combine two with `&`.

    To write your own, define two methods on plain vectors with one entry per feature:

    - `project(d)`: the nearest precisions that obey the constraint.
    - `pool(variances, weights)`: the weighted least-squares fit among variances 1/d that obey it.

    A structure that depends on the features' labels can instead define `bind(features)`, build other
    structures there from `features.names`, and return the result of their `bind`.

    Examples
    --------
    >>> class SameEnds(Structure):
    ...     def pool(self, variances, weights):
    ...         variances[[0, -1]] = np.average(variances[[0, -1]], weights=weights[[0, -1]])
    ...         return variances
    ...
    ...     def project(self, d):
    ...         return self.pool(np.array(d, float), np.ones(len(d)))
    >>> SameEnds().bind(3).constraint.pool(np.array([1.0, 7.0, 3.0]))
    array([2., 7., 2.])
    """

    def bind(self, features: Columns | Features) -> BoundStructure:
        """Match the structure to features.

        Parameters
        ----------
        features : matrix, sequence of names or int
            X, its column names or their count.

        Returns
        -------
        BoundStructure
            The constraint by position, and a `report` on how the names were matched.

        Raises
        ------
        InputError
            If the structure does not fit these features.

        Examples
        --------
        >>> import structdca as sd
        >>> sd.Overlap({"a": ["x", "w"]}).bind(["x", "y"]).report
        'Matched 1 of 2 members; kept 1 set and dropped 0 with no match; 1 feature in no set.'
        """
        features = as_features(features)
        if features.count < 1:
            raise InputError(f"There are no features for {self!r} to apply to.")
        return self._bind(features)

    def _bind(self, features: Features) -> BoundStructure:
        if type(self).project is Structure.project or not callable(getattr(self, "pool", None)):
            raise InputError(
                f"{type(self).__name__} must define both project(d) and pool(variances, weights), "
                "or else bind(features)."
            )
        return BoundStructure(CheckedConstraint(self), repr(self), ordered=True)

    def project(self, d: ArrayLike | Mapping[Any, float]) -> Labelled:
        """The nearest precisions that obey the structure, in Euclidean distance and with no bounds.

        Parameters
        ----------
        d : array, dict, Series or DataArray
            A number for each feature, matched by its labels if it has any. A DataArray's NaN cells are
            skipped.

        Returns
        -------
        ndarray, Series or DataArray
            Shaped and labelled as `d` is.

        Raises
        ------
        InputError
            If `d` is not finite, or the structure is a union of sets, which is no constraint on d.

        Examples
        --------
        >>> import structdca as sd
        >>> sd.Groups({"x": "a", "y": "a"}).project({"x": 1, "y": 3}).to_dict()
        {'x': 2.0, 'y': 2.0}
        """
        if isinstance(d, Mapping):
            import pandas as pd

            d = pd.Series(d)
        return self._project_labelled(d)

    def _project_labelled(self, d: Any) -> Labelled:
        try:
            values = np.asarray(d, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"d must hold numbers: {error}.") from error
        flat, features = values.ravel(), Features(values.size)
        if is_a(d, "xarray", "DataArray"):
            flat, features = values[~np.isnan(values)], Features.from_grid(d.notnull())
        elif is_a(d, "pandas", "Series"):
            features = Features(len(d), d.index)
        elif values.ndim > 1:
            import xarray as xr

            # As a grid, so that a transposed d is caught.
            features = Features.from_grid(xr.DataArray(np.ones(values.shape, bool)))
        if not np.isfinite(flat).all():
            raise InputError(f"d is NaN or infinite at {name_features(features, ~np.isfinite(flat))}.")
        constraint = self.bind(features).constraint
        if constraint is None:
            raise InputError(UNION_IS_NO_CONSTRAINT.format("projected onto"))
        if is_a(d, "xarray", "DataArray") or is_a(d, "pandas", "Series"):
            return features.wrap(constraint.project(flat), d.name)
        return constraint.project(flat).reshape(values.shape)

    def __and__(self, other: Structure) -> Structure:
        return Intersection(self, other)

    def __rand__(self, other: Structure) -> Structure:
        return Intersection(other, self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def name_features(features: Features, chosen: np.ndarray) -> str:
    """The features that a mask picks, for a message."""
    where = np.flatnonzero(chosen)
    if features.names is None and (features.grid is None or features.grid.ndim == 1):
        shown, text = 1, position(where[0])
    else:
        shown, text = 5, listing(features.index[where[:5]].tolist())
    return text + (f" and {len(where) - shown:,} more" if len(where) > shown else "")


class Intersection(Structure):
    """Several structures at once: what `a & b` returns."""

    def __init__(self, *structures: Any) -> None:
        self.parts: list[Structure] = []
        for part in map(as_structure, structures):
            if getattr(part, "rule", None) == "union":
                raise InputError(UNION_IS_NO_CONSTRAINT.format("intersected with another structure"))
            self.parts += part.parts if isinstance(part, Intersection) else [part]

    def _bind(self, features: Features) -> BoundStructure:
        parts = [part.bind(features) for part in self.parts]
        if any(part.constraint is None for part in parts):
            raise InputError(UNION_IS_NO_CONSTRAINT.format("intersected with another structure"))
        return intersect(parts, repr(self))

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.parts))


class _Free(Structure):
    def _bind(self, features: Features) -> BoundStructure:
        return BoundStructure(BlockOrder(np.arange(features.count)), repr(self))

    def __repr__(self) -> str:
        return "no structure"


class _Adopted(Structure):
    """An object that has the protocol's methods without inheriting from Structure."""

    def __init__(self, operator: Any) -> None:
        self.operator = operator

    def _bind(self, features: Features) -> BoundStructure:
        return BoundStructure(CheckedConstraint(self.operator), repr(self), ordered=True)

    def __repr__(self) -> str:
        return f"{type(self.operator).__name__}()"


def as_structure(value: Any) -> Structure:
    """Read a `structure=` argument.

    Besides a Structure, it may be None, a list of structures (their intersection), a networkx DiGraph, a dict
    from set names to members, or any object with the methods `project` and `pool`.
    """
    from structdca.constraints.matching import is_collection
    from structdca.constraints.orders import PartialOrder
    from structdca.constraints.overlap import Overlap

    if isinstance(value, Structure):
        return value
    if value is None:
        return _Free()
    if isinstance(value, type):
        raise InputError(f"structure= got the class {value.__name__}. Call it first: {value.__name__}(...).")
    methods = [name for name in ("project", "pool") if callable(getattr(value, name, None))]
    if len(methods) == 2:
        return _Adopted(value)
    if methods:
        raise InputError(f"{type(value).__name__} must define both project(d) and pool(variances, weights).")
    if is_a(value, "networkx", "Graph"):
        return PartialOrder(value)
    if isinstance(value, Mapping) and value and all(map(is_collection, value.values())):
        return Overlap(value)
    if isinstance(value, list | tuple) and any(isinstance(part, Structure) for part in value):
        return value[0] if len(value) == 1 else Intersection(*value)
    raise InputError(
        f"structure= cannot tell what this {type(value).__name__} means. Wrap it: Groups(labels), "
        "Overlap(sets), Monotone(score), PartialOrder(digraph) or GridOrder(shape)."
    )
