"""The options of a fit, checked against each other."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from structdca.engine.estimate import PAPER_BOUNDS, SOLVERS, FitOptions
from structdca.engine.model import FAMILY_NAMES, DCPrior, Likelihood, Settings
from structdca.errors import InputError, listing

if TYPE_CHECKING:
    from structdca.constraints import BoundStructure

# The solvers square both precisions and variances.
_WIDEST_BOUND = 1e100


def one_of(value: Any, name: str, choices: Sequence[Any]) -> None:
    if not any(value is choice or (isinstance(value, str) and value == choice) for choice in choices):
        raise InputError(f"{name}= must be one of {listing(choices, len(choices))}, not {value!r}.")


def flag(value: Any, name: str) -> bool:
    if not (isinstance(value, bool | np.bool_ | int) and value in (0, 1)):
        raise InputError(f"{name}= must be true or false, not {value!r}.")
    return bool(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def positive(value: Any, name: str, or_zero: bool = False) -> float | None:
    """A finite number above 0. None stays None."""
    if value is None:
        return None
    if not (
        _is_number(value) and np.isfinite(float(value)) and (float(value) > 0 or (or_zero and value == 0))
    ):
        raise InputError(
            f"{name}= must be a finite number {'of at least' if or_zero else 'above'} 0, not {value!r}."
        )
    return float(value)


def count(value: Any, name: str) -> int:
    """A whole number of at least 1, even if it is given as a float."""
    if not (_is_number(value) and float(value).is_integer() and float(value) >= 1):
        raise InputError(f"{name}= must be a whole number of at least 1, not {value!r}.")
    return int(float(value))


def whole(value: Any, name: str) -> int | None:
    """A `count`, or None."""
    return None if value is None else count(value, name)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"seed= must be a whole number of at least 0 or a Generator, not {seed!r}."
        ) from error


def probability(value: Any, name: str) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name}= must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def _bounds(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    try:
        lowest, highest = np.asarray(bounds, float).tolist()
    except (TypeError, ValueError):
        lowest = highest = np.nan
    if not (_is_number(lowest) and 0 < lowest < highest < np.inf):
        raise InputError(f"bounds= must be two finite precisions (a, b) with 0 < a < b, not {bounds!r}.")
    if lowest < 1 / _WIDEST_BOUND or highest > _WIDEST_BOUND:
        raise InputError(
            f"bounds= must lie between {1 / _WIDEST_BOUND:g} and {_WIDEST_BOUND:g}, not {bounds!r}."
        )
    return lowest, highest


def read_options(
    structure: BoundStructure | None,
    *,
    family: str | Likelihood = "gaussian",
    prior: str | DCPrior = "auto",
    solver: str = "auto",
    bounds: Any = None,
    a0: float | None = None,
    b0: float | None = None,
    standardize: bool = True,
    noise_variance: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    explore_every: int | None = None,
) -> FitOptions:
    likelihood = None
    if isinstance(family, Likelihood):
        likelihood, family = family, family.name
    elif isinstance(family, type) and issubclass(family, Likelihood):
        raise InputError(f"family= takes an instance, such as {family.__name__}(), and not the class.")
    else:
        one_of(family, "family", FAMILY_NAMES)
    one_of(solver, "solver", SOLVERS)
    ordered = structure is not None and structure.ordered
    if isinstance(prior, DCPrior):
        if solver not in ("auto", "dca"):
            raise InputError(f'A DCPrior needs solver="dca", not solver={solver!r}.')
        solver = "dca"
    elif not isinstance(prior, str):
        raise InputError(f'prior= must be "auto", "sparse", "flat" or an instance of DCPrior, not {prior!r}.')
    else:
        one_of(prior, "prior", ("auto", "sparse", "flat"))
    if prior == "sparse" and solver != "auto":
        raise InputError(
            f'solver={solver!r} works with prior="flat" only. The sparse prior needs solver="auto".'
        )
    if prior == "sparse" and ordered:
        raise InputError(
            'prior="sparse" counts free features, groups or sets. Under an order, use prior="flat".'
        )
    if solver != "auto" and structure is not None and structure.constraint is None:
        raise InputError(
            f"solver={solver!r} needs a convex constraint, and a union of sets is not one. "
            'Use solver="auto" with prior="sparse" or "flat", or another overlap rule.'
        )
    if explore_every is not None and solver == "auto":
        raise InputError('explore_every= belongs to the reference solvers, such as solver="dca".')
    for name, value in (("noise_variance", noise_variance), ("a0", a0), ("b0", b0)):
        if value is not None and family != "gaussian":
            raise InputError(
                f"{name}= belongs to the Gaussian family: the {family} family has no noise variance."
            )

    sparse = prior == "sparse" or (prior == "auto" and solver == "auto" and not ordered)
    settings = Settings(
        background_variance=1 / PAPER_BOUNDS[1],
        max_variance=1 / PAPER_BOUNDS[0],
        solver=solver,
        is_priced=sparse,
        prior=prior if isinstance(prior, DCPrior) else None,
        constraint=None if structure is None else structure.constraint,
        sets=None if structure is None else structure.sets,
        ordered=ordered,
        singles=int(structure is not None and structure.singles and sparse and bounds is None),
        tol=positive(tol, "tol", or_zero=True),
        max_iter=whole(max_iter, "max_iter"),
        explore_every=whole(explore_every, "explore_every"),
    )
    return FitOptions(
        settings,
        family,
        flag(standardize, "standardize"),
        _bounds(bounds),
        positive(a0, "a0", or_zero=True),
        positive(b0, "b0"),
        positive(noise_variance, "noise_variance"),
        likelihood=likelihood,
    )
