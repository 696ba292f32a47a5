"""An estimate as nested dicts of arrays and plain values, and back. The keys are part of the saved format."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from structdca.engine.adjusted import AdjustedDesign
from structdca.engine.dense import DenseDesign
from structdca.engine.design import Design
from structdca.engine.estimate import Estimate
from structdca.engine.problem import Evidence, Noise, Problem, Solution
from structdca.engine.products import AbsentDesign
from structdca.engine.scaling import Scaling, iterative
from structdca.errors import InputError


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def estimate_to_arrays(estimate: Estimate) -> dict[str, Any]:
    problem, solution = estimate.problem, estimate.solution
    return _fields(estimate) | {
        "problem": _fields(problem)
        | {
            "design": problem.design.to_arrays(),
            "squares": problem.design.squares,
            "noise": _fields(problem.noise),
        },
        "scaling": _fields(estimate.scaling),
        "solution": _fields(solution) | {"evidence": _fields(solution.evidence)},
    }


def estimate_from(arrays: dict[str, Any]) -> Estimate:
    problem, solution = arrays["problem"], arrays["solution"]
    design = design_from(problem["design"])
    design.squares = problem["squares"]
    parts: dict[str, Any] = {
        "problem": Problem(design, problem["response"], Noise(**problem["noise"]), problem["leftover"]),
        "scaling": Scaling(**arrays["scaling"]),
        "solution": Solution(
            **solution
            | {"evidence": Evidence(**solution["evidence"]), "estimated": tuple(solution["estimated"])}
        ),
        "bounds": tuple(arrays["bounds"]),
    }
    return Estimate(**arrays | parts)


def design_from(arrays: dict[str, Any]) -> Design:
    kind = arrays["kind"]
    if kind == "dense":
        return DenseDesign(arrays["values"])
    if kind == "adjusted":
        raw = design_from(arrays["raw"])
        if isinstance(raw, AbsentDesign):
            return raw
        return AdjustedDesign(raw, arrays["row_factors"], arrays["basis"], arrays["column_factors"])
    if kind == "absent":
        return AbsentDesign(tuple(arrays["shape"]), arrays["source"])
    if kind == "iterative":
        inner = design_from(arrays["inner"])
        inner.squares = arrays["squares"]
        return inner if isinstance(inner, AbsentDesign) else iterative(inner)
    if kind == "sparse":
        from structdca.engine.sparse import SparseDesign

        return SparseDesign.from_arrays(arrays)
    if kind == "identity":
        from structdca.engine.identity import IdentityDesign

        return IdentityDesign(len(arrays["roots"]), arrays["roots"])
    raise InputError(f"its design is of the unknown kind {kind!r}")
