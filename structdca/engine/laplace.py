"""Near its mode, any family is a weighted Gaussian problem with known noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from structdca.engine.covariance.choose import ready_to_factor
from structdca.engine.covariance.factored import Form, factor, is_negligible
from structdca.engine.designs.roots import Root, RootedDesign, RowScaling
from structdca.engine.model.likelihoods import Likelihood
from structdca.engine.model.mode import Position, Step, backtrack, find_mode, move_between
from structdca.engine.model.problem import Problem
from structdca.engine.prepare import Data, Preparation, Scaling
from structdca.errors import warn

# What a step may still gain for each row. Separated rows stop here, before their curvature meets its floor.
_NULL_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Linearised:
    """The Gaussian problem that matches the likelihood at one linear predictor."""

    preparation: Preparation
    problem: Problem
    scaling: Scaling
    predictor: np.ndarray
    root: Root

    @property
    def total_weight(self) -> float:
        return float(self.root.diagonal.sum())

    def factorable(self, background_variance: float) -> Problem:
        is_free = is_negligible(self.problem.design, background_variance)
        return self.problem if is_free else ready_to_factor(self.problem)


class AtMode(NamedTuple):
    """`loss` is minus the log of the Laplace evidence."""

    local: Linearised
    form: Form
    mean: np.ndarray
    loss: float


class Laplace:
    """A likelihood with its data. With no `preparation`, the columns are on the working scale already."""

    def __init__(self, data: Data, likelihood: Likelihood, preparation: Preparation | None = None) -> None:
        self.data, self.likelihood, self._given = data, likelihood, preparation
        self.basis, triangle = np.linalg.qr(data.fixed)
        self._least = likelihood.least_loss(data.response, data.weights)
        # What the Laplace loss lacks, if the unpenalised coefficients are those of `basis`.
        self.constant = self._least + float(np.linalg.slogdet(triangle)[1])

    @cached_property
    def preparation(self) -> Preparation:
        return self._given or Preparation(self.data, False, is_lazy=True)

    def misfit(self, predictor: np.ndarray) -> float:
        return self.likelihood.loss(self.data.response, predictor, self.data.weights)

    def root_and_pull(self, predictor: np.ndarray) -> tuple[Root, np.ndarray]:
        return self.likelihood.linearise(self.data.response, predictor, self.data.weights)

    def with_nuisance(self, predictor: np.ndarray, dimension: float) -> Laplace:
        """This, unless the family's own parameters move when they are fitted to a predictor."""
        data = self.data
        used = data.fixed.shape[1] + dimension
        likelihood = self.likelihood.refit_nuisance(data.response, predictor, data.weights, used)
        return self if likelihood is self.likelihood else Laplace(data, likelihood, self.preparation)

    def linearise(self, predictor: np.ndarray) -> Linearised:
        data, (root, pull) = self.data, self.root_and_pull(predictor)
        response = root.times(predictor - data.offset) + pull
        if isinstance(root, RowScaling):
            response = np.divide(response, root.factors, out=response, where=root.factors > 0)
            working = replace(data, weights=root.diagonal)
        else:
            design, fixed = RootedDesign(data.design, root), root.times(data.fixed)
            working = replace(data, design=design, fixed=fixed, intercept=False, weights=np.ones(len(pull)))
        preparation = Preparation(working, False, self.preparation.column_factors, self.preparation.is_lazy)
        problem, scaling = preparation.problem(response, standardize=False, a0=0, b0=0, noise_variance=1.0)
        return Linearised(preparation, problem, scaling, predictor, root)

    def null_predictor(self) -> np.ndarray:
        """The maximum-likelihood fit of the unpenalised columns alone."""
        fixed, offset = self.data.fixed, self.data.offset
        self.likelihood.check_offset(offset[self.data.weights > 0], bool(fixed.shape[1]))
        if not fixed.shape[1]:
            return offset

        def newton(predictor: np.ndarray) -> Step[None]:
            # By QR, since the weights of separated rows would vanish from the normal equations.
            root, pull = self.root_and_pull(predictor)
            basis, triangle = np.linalg.qr(root.times(fixed))
            response = root.times(predictor - offset) + pull
            move = offset + fixed @ np.linalg.solve(triangle, basis.T @ response) - predictor
            return Step((move,), float(np.sum(root.times(move) ** 2)) / 2, None)

        guess = self.likelihood.first_guess(self.data.response)
        start = guess + newton(guess).move[0]
        found = find_mode(self.misfit, newton, (start,), _NULL_TOLERANCE * len(offset))
        if np.abs(found.step.move[0][self.data.weights > 0]).max() > 0.5:
            warn(
                "The covariates alone fit some rows perfectly, so their coefficients have no finite estimate "
                "and those rows say nothing about X. Drop those covariates, or move them into X."
            )
        return found.polished[0]

    def predictor(self, local: Linearised, mean: np.ndarray) -> np.ndarray:
        if local.preparation.data.design is self.data.design:
            return local.preparation.linear_predictor(local.scaling, mean) + self.data.offset
        return self.data.predictor(local.scaling, mean) + self.data.offset

    def mode(
        self,
        start: tuple[np.ndarray, np.ndarray],
        variances: np.ndarray,
        tolerance: float,
        first: tuple[np.ndarray, np.ndarray] | None = None,
        reuses: bool = False,
    ) -> AtMode:
        """The mode at any variances. `start` is a predictor and its working coefficients.

        `first` is where a first step leads, if that is known. With `reuses`, a factor serves while its steps
        keep shrinking, so `form` and `loss` may be stale.
        """
        gains, form = [np.inf, np.inf], None

        def height(predictor: np.ndarray, mean: np.ndarray) -> float:
            return self.misfit(predictor) + float(mean @ (mean / variances)) / 2

        def newton(predictor: np.ndarray, mean: np.ndarray) -> Step[tuple[Linearised, Form]]:
            nonlocal form
            local = self.linearise(predictor)
            if form is not None and reuses and gains[-1] < gains[-2] / 4:
                design = local.problem.design
                slope = design.rmatmul(local.problem.response - design.matmul(mean)) - mean / variances
                change = form.covariance_times(slope[:, None])[:, 0]
            else:
                form = factor(local.problem, variances)
                change = form.mean() - mean
            move = self.predictor(local, mean + change) - predictor
            gains.append(float(np.sum(local.root.times(move) ** 2) + change @ (change / variances)) / 2)
            return Step((move, change), gains[-1], (local, form))

        position: Position = start
        if first is not None:
            position = backtrack(height, start, move_between(start, first), height(*start))[0]
        found = find_mode(height, newton, position, tolerance)
        local, form = found.step.kept
        volume = form.log_det / 2 - np.linalg.slogdet(local.scaling.fixed_root)[1]
        return AtMode(local, form, found.position[1], float(found.height + self._least + volume))
