"""Hand a Gaussian problem to the solver that its settings call for."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from structdca.engine.model.problem import Problem, Settings, Solution
from structdca.engine.model.set_algebra import restrict
from structdca.engine.search.features import FeatureModel
from structdca.engine.search.selection import Part, select
from structdca.engine.search.sets import SetModel
from structdca.engine.solvers.dc import STEPS, solve_reference
from structdca.engine.solvers.ordered import solve_ordered
from structdca.errors import InputError

SOLVERS = ("auto", *STEPS)


@contextmanager
def explaining_lost_digits(culprits: str = "The columns of X") -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"{culprits} are too large for these bounds, and a factorisation ran out of digits. "
            "Use standardize=True, or raise the precisions in bounds=."
        ) from error


def solve_with_parts(problem: Problem, settings: Settings) -> tuple[Solution, list[Part]]:
    """The solution, and under the default model the explanations that a prediction averages."""
    with explaining_lost_digits():
        if settings.solver != "auto":
            return solve_reference(problem, settings), []
        if settings.ordered:
            return solve_ordered(problem, settings), []
        if settings.sets is None:
            return select(FeatureModel(problem, settings))[2:]
        places, sets = restrict(settings.sets, problem.usable)
        if len(sets) < len(sets.members) or not np.array_equal(
            np.sort(sets.members), np.flatnonzero(problem.usable)
        ):
            return select(SetModel(problem, settings))[2:]
        # Sets of one feature each have the compiled kernel.
        solution, parts = select(FeatureModel(problem, settings))[2:]
        slabs = solution.statistics.variances[sets.members] - solution.background_variance
        return replace(solution, set_variances=settings.by_set(places, slabs)), parts


def solve(problem: Problem, settings: Settings) -> Solution:
    return solve_with_parts(problem, settings)[0]
