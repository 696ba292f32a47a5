"""The working set's exact cross-products under C₀⁻¹, by conjugate gradients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from structdca.engine.covariance import krylov
from structdca.engine.covariance.background import Background, background_for, with_slabs
from structdca.engine.covariance.iterative import IterativeDesign, IterativeForm
from structdca.engine.model.gains import signal_ratio
from structdca.engine.model.problem import Moments, Problem, Statistics
from structdca.runtime.memory import reserve

# A request this small comes from the search over backgrounds, and is solved for all of them at once.
_FEW = 64
# An estimate of S is seldom off by more than this factor.
_MARGIN = 2.5
# A scan solves for as many doubtful features as this many numbers hold.
_CHECKED_ENTRIES = 3 * 10**7


class _Solved(NamedTuple):
    """One feature's products under C₀⁻¹ with `others`, as functions of any background up to `level`."""

    turn: int
    level: float
    others: np.ndarray
    nodes: np.ndarray
    products: np.ndarray


class IterativeBackground(Background):
    """A feature is solved once, against the whole focus. So of any two, the later one holds their product."""

    def __init__(self, problem: Problem, background_variance: float | None) -> None:
        super().__init__(problem, background_variance)
        assert isinstance(problem.design, IterativeDesign)
        self.design, self.estimated, self._learns = (
            problem.design,
            problem.design.estimated,
            background_variance is None,
        )
        self._focus = np.empty(0, np.int64)
        self._solved: dict[int, _Solved] = {}
        self._turn = 0
        self._most_checked = _CHECKED_ENTRIES // sum(self.design.shape)
        # On a small problem with a fixed background, one solve for each feature makes every scan exact.
        self.exact_scans = background_variance is not None and self.design.shape[1] <= self._most_checked
        self._response: tuple[float, np.ndarray, krylov.Spectrum] | None = None

    def focus(self, features: np.ndarray) -> None:
        reserve(
            8 * len(features) ** 2 * (40 if self._learns else 6),
            f"A working set of {len(features):,} features",
            'Use prior="sparse", or a reference solver such as solver="dca".',
        )
        self._focus = features
        self._solved = {j: self._solved[j] for j in features.tolist() if j in self._solved}

    def _spectra(self, level: float, block: np.ndarray) -> list[krylov.Spectrum]:
        """Each column's products with the focus. The one solve of a fixed background is preconditioned."""
        design, variances = self.design, np.full(self.design.shape[1], level)
        if self._learns:
            return krylov.spectra(design.inner, variances, block, self._focus)
        solved = design.bulk(variances).solve(block)
        own, products = np.einsum("ij,ij->j", block, solved), design.rmatmul(solved)[self._focus].T
        return [krylov.Spectrum(np.zeros(1), own[[j]], products[[j]], None) for j in range(len(own))]

    def _level(self, background_variance: float, count: int) -> float:
        if not self._learns:
            return background_variance
        highest = 1.001 * self.design.natural_background
        return max(background_variance, highest if count <= _FEW else min(4 * background_variance, highest))

    def _is_stale(self, level: float, background_variance: float) -> bool:
        return level < background_variance if self._learns else level != background_variance

    def _solve(self, background_variance: float, features: np.ndarray) -> None:
        solved = self._solved
        stale = np.array(
            [
                j
                for j in features.tolist()
                if j not in solved or self._is_stale(solved[j].level, background_variance)
            ],
            int,
        )
        level = self._level(background_variance, len(features))
        for run in krylov.batches(len(stale), self.design):
            found = self._spectra(level, self.design.columns(stale[run]))
            for feature, spectrum in zip(stale[run].tolist(), found, strict=True):
                self._turn += 1
                solved[feature] = _Solved(self._turn, level, self._focus, spectrum.nodes, spectrum.products)
        known = self._response
        if (
            known is None
            or self._is_stale(known[0], background_variance)
            or not np.isin(features, known[1]).all()
        ):
            level = self._level(background_variance, 1)
            self._response = level, self._focus, self._spectra(level, self.problem.response[:, None])[0]

    def moments(self, background_variance: float, features: np.ndarray) -> Moments:
        self._solve(background_variance, features)
        records = [self._solved[j] for j in features.tolist()]
        cross, places = np.empty((len(records), len(records))), {}
        for row, record in zip(cross, records, strict=True):
            if id(record.others) not in places:
                places[id(record.others)] = np.searchsorted(record.others, features)
            products = (1 / (1 + background_variance / record.level * record.nodes)) @ record.products
            products.take(places[id(record.others)], out=row, mode="clip")
        turns = np.array([record.turn for record in records])
        cross = np.ascontiguousarray(np.where(turns[:, None] >= turns, cross, cross.T))

        assert self._response is not None
        level, others, spectrum = self._response
        shrinkage = 1 / (1 + background_variance / level * spectrum.nodes)
        score = (shrinkage @ spectrum.products)[np.searchsorted(others, features)]
        misfit = float(shrinkage @ spectrum.weights) + self.problem.leftover
        return Moments(
            cross, score, misfit, self.design.background_log_det(background_variance, self._learns)
        )

    def _form(
        self, problem: Problem, background_variance: float, features: np.ndarray, slabs: np.ndarray
    ) -> IterativeForm:
        variances = with_slabs(self.design.shape[1], background_variance, features, slabs)
        return IterativeForm(problem, variances, features, background_variance)

    def scan(self, background_variance: float, features: np.ndarray, slabs: np.ndarray) -> Statistics:
        form = self._form(self.problem, background_variance, features, slabs)
        bulk = form.bulk
        bulk.information[self._focus] = np.diagonal(self.moments(background_variance, self._focus).cross)
        if self.exact_scans:
            bulk.learn_information(np.flatnonzero(np.isnan(bulk.information)))
        statistics = form.statistics()
        if self._learns or self.exact_scans:
            return statistics
        # Under the flat prior many features lie close to the threshold, and an estimate cannot place them.
        ratio = np.where(np.isnan(bulk.information), signal_ratio(statistics, self.problem.noise), 0)
        most = min(np.count_nonzero(ratio > 1 / _MARGIN), self._most_checked)
        if not most:
            return statistics
        bulk.learn_information(np.argsort(-ratio, kind="stable")[:most])
        return form.statistics()


background_for.register(IterativeDesign, lambda design: IterativeBackground)
