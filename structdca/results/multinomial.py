"""A fit of several classes, whose coefficients and predictions have a column for each."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from structdca.engine.designs import on_own_backend
from structdca.engine.estimate import stack_sets
from structdca.engine.model import Multinomial
from structdca.engine.posterior import BlockPosterior, SetEvidence, signal_ratio
from structdca.inputs.matrix import Samples
from structdca.inputs.options import count, generator, one_of
from structdca.labels import Features
from structdca.results.fit import Fit

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from structdca._types import Labelled, Seed


def fit_class(family: str) -> type[Fit]:
    return MultinomialFit if family == "multinomial" else Fit


@on_own_backend(lambda fit: fit.estimate.problem.design.backend)
class MultinomialFit(Fit):
    """A `Fit` of the multinomial family. A feature is selected for all of the classes or for none.

    `coef`, `std_error`, `covariate_coef`, `intercept`, `fitted`, `residuals` and predictions have a last axis
    for `classes`. A feature's coefficients add up to 0, and the difference of two is a log odds ratio.
    """

    @property
    def _likelihood(self) -> Multinomial:
        assert isinstance(self.estimate.likelihood, Multinomial)
        return self.estimate.likelihood

    @property
    def _class_index(self) -> pd.Index:
        import pandas as pd

        return pd.Index(self.classes, name="class", tupleize_cols=False)

    def _by_class(self, labels: Features | Samples, values: np.ndarray, name: str) -> Labelled:
        """Label values that have a column for each class."""
        columns = [labels.wrap(np.ascontiguousarray(column), name) for column in values.T]
        if isinstance(columns[0], np.ndarray):
            return values
        import pandas as pd

        if isinstance(columns[0], pd.Series):
            return pd.DataFrame(values, columns[0].index, self._class_index)
        import xarray as xr

        return xr.concat(columns, self._class_index).transpose(..., "class")

    @cached_property
    def _blocks(self) -> BlockPosterior:
        return BlockPosterior(self._posterior)

    def _class_errors(self, covariances: np.ndarray) -> np.ndarray:
        contrasts = self._likelihood.contrasts
        variances = np.maximum((covariances @ contrasts * contrasts).sum(axis=1), 0)
        return np.sqrt(variances) * self.estimate.scaling.column_factors[:: len(contrasts), None]

    @property
    def _class_coefficients(self) -> np.ndarray:
        return self._likelihood.scores(self._posterior.coefficients)

    @property
    def _class_fixed(self) -> np.ndarray:
        return self._likelihood.scores(self._posterior.fixed_coefficients)

    @property
    def coef(self) -> Labelled:
        return self._by_class(self.features, self._class_coefficients, "coef")

    @property
    def std_error(self) -> Labelled:
        return self._by_class(self.features, self._class_errors(self._blocks.covariance), "std_error")

    @property
    def intercept(self) -> Any:
        return self._class_fixed[0] if self.estimate.intercept else np.zeros(self._width + 1)

    @property
    def covariate_coef(self) -> Labelled:
        return self._by_class(self.covariates, self._class_fixed[int(self.estimate.intercept) :], "coef")

    @cached_property
    def _evidence_and_scores(self) -> tuple[np.ndarray, np.ndarray]:
        singles = stack_sets(None, self.features.count, self._width)
        solution = replace(self.estimate.solution, set_variances=None, set_factors=None)
        factors, scores = SetEvidence(
            self.estimate.problem, solution, singles, 1 / self.bounds[0]
        ).given_others()
        exact = self.estimate.solution.set_factors
        if exact is not None and (self.structure is None or self.structure.sets is None):
            factors = np.where(np.isnan(exact), factors, exact)
        return factors, scores

    def _log_bayes_factors(self) -> np.ndarray:
        return self._evidence_and_scores[0].copy()

    @property
    def diverges(self) -> Labelled:
        evidence = self.estimate.solution.statistics
        ratios = signal_ratio(evidence, self.estimate.problem.noise).reshape(self.features.count, -1)
        information = evidence.information.reshape(ratios.shape)
        return self.features.wrap(((ratios - 1) * information).sum(axis=1) <= 0, "diverges")

    @property
    def fitted(self) -> Labelled:
        return self._by_class(self.samples, self._fitted(), "fitted")

    @property
    def residuals(self) -> Labelled:
        observed = np.eye(self._width + 1)[self.estimate.response.astype(int)]
        return self._by_class(self.samples, observed - self._fitted(), "residuals")

    @cached_property
    def _stacked(self) -> Fit:
        """The same fit as one long regression, with the intercepts among its covariates."""
        width, structure = self._width, self.structure
        if structure is not None and structure.sets is not None:
            sets = stack_sets(structure.sets, self.features.count, width)
            structure = replace(structure, sets=sets, declared_sizes=None, singles=False)
        fixed = Features(len(self.estimate.scaling.fixed_root))
        features, samples = Features(self.features.count * width), Samples(self.samples.count * width)
        return Fit(replace(self.estimate, intercept=False), features, samples, fixed, structure, None, True)

    def summary(self, level: float = 0.95, *, intervals: str = "marginal") -> pd.DataFrame:
        """As `Fit.summary`, with a row for each feature and class.

        `evidence`, `p_value` and `q_value` are the feature's, for all of the classes together.
        """
        from structdca.results.class_tables import summarise_classes

        return summarise_classes(self, level, intervals)

    def group_summary(self) -> pd.DataFrame:
        from structdca.results.class_tables import summarise_class_groups

        return summarise_class_groups(self)

    def sample(self, draws: int = 1000, seed: Seed = None, *, full: bool = False) -> Labelled | xr.Dataset:
        """Draws from the Laplace approximation: an array of draws × features × classes, or a DataArray."""
        from structdca.results.export import class_draws

        coefficients, fixed, _ = self._posterior.draws(count(draws, "draws"), generator(seed))
        dataset = class_draws(self, coefficients, fixed)
        if full:
            return dataset
        is_plain = self.features.names is None and self.features.grid is None
        return dataset["coef"].to_numpy() if is_plain else dataset["coef"]

    def plot(self, kind: str = "overview", *, ax: Axes | None = None, top: int = 20) -> Figure:
        """Draw the "coefficients" by class, which is also the overview, the "groups" or the "loss"."""
        from structdca.plot.classes import plot_classes

        one_of(kind, "kind", ("overview", "coefficients", "groups", "loss"))
        if kind in ("groups", "loss"):
            return super().plot(kind, ax=ax, top=top)
        return plot_classes(self, ax, count(top, "top"))

    def to_xarray(self) -> xr.Dataset:
        from structdca.results.export import class_dataset

        return class_dataset(self)

    def __repr__(self) -> str:
        from structdca.results.class_tables import describe_classes

        return "\n".join(describe_classes(self))
