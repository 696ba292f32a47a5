"""The posterior, mixed over a fit's explanations, in the user's units. Wide data needs no p × p matrix."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from structdca.engine.covariance.factored import Form, factor
from structdca.engine.designs.base import blocks
from structdca.engine.estimate.explanations import Explanation
from structdca.engine.estimate.regression import Estimate
from structdca.engine.glm_tests import has_rows_to_spare
from structdca.engine.inference import Tests, correlated_with, wald_tests
from structdca.runtime.memory import reserve


class Posterior:
    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.problem, self.scaling = estimate, estimate.problem, estimate.scaling
        self.statistics = estimate.solution.statistics
        self.parts = estimate.explanations or (
            Explanation.of(1.0, self.statistics, self.scaling, estimate.predictor),
        )
        self.shares = np.array([part.share for part in self.parts])
        self._noises = np.array(
            [1 / self.problem.noise.weight(part.statistics.misfit) for part in self.parts]
        )
        self.noise_variance = float(self.shares @ self._noises) * self.scaling.response_scale**2

    @cached_property
    def forms(self) -> list[Form]:
        return [factor(self.problem, part.statistics.variances) for part in self.parts]

    @cached_property
    def tests(self) -> Tests:
        estimate = self.estimate
        if estimate.tests is not None:
            return estimate.tests
        n_samples, count = estimate.n_samples, int(self.problem.usable.sum())
        frees_all = estimate.likelihood is None or has_rows_to_spare(n_samples, count)
        return wald_tests(self.problem, self.scaling, self.statistics, n_samples, frees_all)

    @cached_property
    def each_coefficients(self) -> np.ndarray:
        """A row for each explanation."""
        return self.scaling.coefficients(np.array([part.statistics.mean for part in self.parts]))

    @cached_property
    def each_fixed(self) -> np.ndarray:
        return np.array([part.fixed for part in self.parts])

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self.shares @ self.each_coefficients + 0.0

    @cached_property
    def fixed_coefficients(self) -> np.ndarray:
        return self.shares @ self.each_fixed

    @property
    def errors(self) -> np.ndarray:
        """The scale of each coefficient's Student-t posterior, with the explanations' disagreement."""
        within = (self.shares * self._noises) @ np.array(
            [part.statistics.posterior_variance for part in self.parts]
        )
        between = self.shares @ (self.each_coefficients - self.coefficients) ** 2
        return np.hypot(self.scaling.coefficients(np.sqrt(within)), np.sqrt(between))

    def mean_response(self, predictors: np.ndarray) -> np.ndarray:
        """The prediction, from each explanation's linear predictor as a row."""
        likelihood = self.estimate.likelihood
        if likelihood is None:
            return self.shares @ predictors
        return likelihood.average(predictors, np.array([[part.doubt] for part in self.parts]), self.shares)

    @cached_property
    def fixed_tests(self) -> Tests:
        """For the unpenalised columns, whose prior is flat already. The errors are NaN without the data."""
        tests = self.tests
        if tests.fixed_estimate is not None and tests.fixed_error is not None:
            return Tests(tests.fixed_estimate, tests.fixed_error, tests.freedom)
        errors = np.full(len(self.fixed_coefficients), np.nan)
        if self.problem.design.has_data and len(errors):
            errors = np.sqrt(self.covariance(np.empty(0, int)).diagonal())
        return Tests(self.fixed_coefficients, errors, tests.freedom)

    def quantile(self, level: float) -> float:
        """How many errors either side of the mean hold this much of the posterior."""
        from scipy.special import ndtri, stdtrit

        noise, upper = self.problem.noise, (1 + level) / 2
        return float(stdtrit(2 * noise.shape, upper) if noise.known is None else ndtri(upper))

    def _covariance_times(self, block: np.ndarray) -> np.ndarray:
        """Within the explanations, for working coefficients, and in the user's units of y."""
        weights = self.shares * self._noises * self.scaling.response_scale**2
        return np.sum(
            [w * form.covariance_times(block) for w, form in zip(weights, self.forms, strict=True)], axis=0
        )

    def _deviations(self, rows: Any, fixed: np.ndarray) -> np.ndarray:
        """How far each explanation's predictor lies from the average, as a column, times its root share."""
        apart = rows @ (self.each_coefficients - self.coefficients).T
        return (np.asarray(apart) + fixed @ (self.each_fixed - self.fixed_coefficients).T) * np.sqrt(
            self.shares
        )

    def _working(self, rows: Any, fixed: np.ndarray) -> np.ndarray:
        block = rows.toarray() if hasattr(rows, "toarray") else np.asarray(rows)
        return ((block - fixed @ self.scaling.loadings) * self.scaling.column_factors).T

    def predictor_variance(self, rows: Any, fixed: np.ndarray) -> np.ndarray:
        """The squared error of the linear predictor at new rows, dense or compressed by row."""
        variance = ((fixed @ self.scaling.fixed_root) ** 2).sum(axis=1) * self.noise_variance
        for run in blocks(*rows.shape):
            working = self._working(rows[run], fixed[run])
            variance[run] += np.maximum(np.einsum("ij,ij->j", working, self._covariance_times(working)), 0)
        return variance + (self._deviations(rows, fixed) ** 2).sum(axis=1)

    def covariance(self, features: np.ndarray) -> np.ndarray:
        """Of the unpenalised coefficients, and then those of `features`."""
        n_fixed, n_features = len(self.fixed_coefficients), len(self.coefficients)
        count = n_fixed + len(features)
        reserve(32.0 * count * n_features, f"The covariance of {count:,} coefficients", "Ask for fewer.")
        rows, fixed = np.zeros((count, n_features)), np.eye(count, n_fixed)
        rows[np.arange(n_fixed, count), features] = 1
        working, own = self._working(rows, fixed), fixed @ self.scaling.fixed_root
        apart = self._deviations(rows, fixed)
        return (
            working.T @ self._covariance_times(working) + self.noise_variance * own @ own.T + apart @ apart.T
        )

    def draws(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Exact joint draws of the coefficients, the unpenalised ones and the noise variance."""
        design, noise, scaling = self.problem.design, self.problem.noise, self.scaling
        n_rows, n_features = design.shape
        reserve(8 * count * n_features, f"{count:,} draws of {n_features:,} coefficients", "Ask for fewer.")
        ratio = noise.shape / random.gamma(noise.shape, size=count) if noise.known is None else np.ones(count)
        owners = (
            random.choice(len(self.parts), count, p=self.shares) if self.parts[1:] else np.zeros(count, int)
        )
        spread = np.sqrt(self._noises[owners] * ratio)[:, None]
        coefficients = np.empty((count, n_features))
        for owner, (part, form) in enumerate(zip(self.parts, self.forms, strict=True)):
            own = np.flatnonzero(owners == owner)
            for run in (own[run] for run in blocks(len(own), n_features + n_rows)):
                # Xᵀe + √D z has covariance Σ⁻¹, so Σ times it has covariance Σ.
                shocks = random.standard_normal((n_features, len(run))) / np.sqrt(form.variances)[:, None]
                shocks += design.rmatmul(random.standard_normal((n_rows, len(run))))
                working = part.statistics.mean + spread[run] * form.covariance_times(shocks).T
                coefficients[run] = scaling.coefficients(working)
        shocks = random.standard_normal((count, len(scaling.fixed_root))) @ scaling.fixed_root.T
        centres = (self.each_fixed + self.each_coefficients @ scaling.loadings.T)[owners]
        fixed = centres - coefficients @ scaling.loadings.T + spread * scaling.response_scale * shocks
        return coefficients, fixed, (spread[:, 0] * scaling.response_scale) ** 2

    def near_duplicates(self, features: np.ndarray, threshold: float) -> list[np.ndarray]:
        """For each feature, the others whose correlation with it reaches `threshold`, closest first."""
        return correlated_with(self.problem.design, features, threshold)
