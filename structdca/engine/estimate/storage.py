"""An estimate as nested dicts of arrays and plain values, and back. The keys are part of the saved format."""

from __future__ import annotations

from typing import Any

from structdca.engine.covariance.choose import iterative
from structdca.engine.designs.adjusted import AdjustedDesign
from structdca.engine.designs.base import Design
from structdca.engine.designs.dense import DenseDesign
from structdca.engine.designs.operator import AbsentDesign
from structdca.engine.designs.roots import Root, RootedDesign
from structdca.engine.designs.stacked import BlockRoot, StackedDesign
from structdca.engine.estimate.explanations import Explanation
from structdca.engine.estimate.regression import Estimate
from structdca.engine.inference import Tests
from structdca.engine.model.likelihoods.base import restore
from structdca.engine.model.problem import Noise, Problem, Solution, Statistics
from structdca.engine.prepare import Data, Scaling
from structdca.errors import InputError

# Each record's keys in a saved fit. A key is also the field's name, unless `_FIELDS` gives another.
_KEYS: dict[type, str] = {
    Estimate: "problem scaling solution family prior solver bounds intercept response predictor n_samples "
    "background_share weights",
    Problem: "design response noise leftover",
    Noise: "shape rate known",
    Scaling: "column_factors loadings response_scale response_loadings fixed_root",
    Solution: "evidence floor history converged residual remaining_gain penalty set_variances estimated",
    Statistics: "variances log_det misfit information score spread",
}
# Format 2 adds these. A fit in format 1 gets each field's default, and so keeps the answers that it had.
_ADDED: dict[type, str] = {
    Estimate: "frequencies explanations tests data",
    Solution: "prices feature_factors set_factors",
    Explanation: "share statistics fixed predictor doubt",
    Tests: "estimate error freedom fixed_estimate fixed_error",
    Data: "design response fixed intercept weights offset n_samples iterative",
}
_FIELDS = {"floor": "background_variance", "evidence": "statistics", "spread": "posterior_variance"}
_RECORDS: dict[str, type] = {
    "problem": Problem,
    "noise": Noise,
    "scaling": Scaling,
    "solution": Solution,
    "evidence": Statistics,
    "statistics": Statistics,
    "explanations": Explanation,
    "tests": Tests,
    "data": Data,
}


def to_arrays(record: Any) -> Any:
    if isinstance(record, Design):
        return record.to_arrays()
    if isinstance(record, tuple):
        return tuple(map(to_arrays, record))
    keys = f"{_KEYS.get(type(record), '')} {_ADDED.get(type(record), '')}".split()
    if not keys:
        return record
    saved = {key: to_arrays(getattr(record, _FIELDS.get(key, key))) for key in keys}
    if isinstance(record, Estimate) and record.likelihood is not None:
        saved["likelihood"] = record.likelihood.to_state()
    return saved | {"squares": record.design.squares} if "design" in keys else saved


def from_arrays(saved: Any, kind: type = Estimate) -> Any:
    if isinstance(saved, list | tuple):
        return tuple(from_arrays(each, kind) for each in saved)
    parts = {}
    for key in _KEYS.get(kind, "").split() + [key for key in _ADDED.get(kind, "").split() if key in saved]:
        value = saved[key]
        if key in _RECORDS and value is not None:
            value = from_arrays(value, _RECORDS[key])
        elif key == "design":
            value = design_from(value)
            value.squares = saved["squares"]
        parts[_FIELDS.get(key, key)] = tuple(value) if isinstance(value, list) else value
    if kind is Estimate:
        parts["likelihood"] = restore(saved["family"], saved.get("likelihood", {}))
    return kind(**parts)


def _root_from(arrays: dict[str, Any]) -> Root:
    parts = {key: value for key, value in arrays.items() if key != "kind"}
    if arrays["kind"] == "blocks":
        return BlockRoot(**parts)
    from structdca.engine.designs.tree_root import TreeRoot

    return TreeRoot.checked(**parts)


def design_from(arrays: dict[str, Any]) -> Design:
    kind = arrays["kind"]
    if kind == "dense":
        return DenseDesign(arrays["values"])
    if kind == "adjusted":
        raw = design_from(arrays["raw"])
        if isinstance(raw, AbsentDesign):
            return raw
        return AdjustedDesign(raw, arrays["row_factors"], arrays["basis"], arrays["column_factors"])
    if kind in ("rooted", "stacked"):
        raw = design_from(arrays["raw"])
        wrapped = (
            RootedDesign(raw, _root_from(arrays["root"]))
            if kind == "rooted"
            else StackedDesign(raw, arrays["width"])
        )
        return AbsentDesign(wrapped.shape, raw.source) if isinstance(raw, AbsentDesign) else wrapped
    if kind == "absent":
        return AbsentDesign(tuple(arrays["shape"]), arrays["source"])
    if kind == "iterative":
        inner = design_from(arrays["inner"])
        inner.squares = arrays["squares"]
        return inner if isinstance(inner, AbsentDesign) else iterative(inner)
    if kind == "sparse":
        from structdca.engine.designs.sparse import SparseDesign

        return SparseDesign.from_arrays(arrays)
    if kind == "identity":
        from structdca.engine.covariance.diagonal import IdentityDesign

        return IdentityDesign(len(arrays["roots"]), arrays["roots"])
    raise InputError(f"its design is of the unknown kind {kind!r}")
