"""`Fit`: what a fit found, in the units and with the labels of its input."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

from structdca.engine.designs import on_own_backend
from structdca.inputs.options import count, generator
from structdca.results.attributes import FitAttributes

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from structdca._keywords import InclusionKeywords
    from structdca._types import ArrayLike, Labelled, Matrix, PathLike, Seed, Vector
    from structdca.inclusion import Inclusion


@on_own_backend(lambda fit: fit.estimate.problem.design.backend)
@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitAttributes):
    """A fitted model, as `fit`, `fit_grid` and `load` return it. Its constructor and `estimate` are internal.

    Per-feature results are arrays, Series or DataArrays, as the input was. `summary` has the estimates,
    intervals and p-values to report. `coef` is what predicts best, and so is shrunk. `notes` has what
    was found wrong with the input of `fit_summary`.

    Examples
    --------
    >>> import structdca as sd
    >>> from sklearn.datasets import load_diabetes
    >>> fit = sd.fit(*load_diabetes(return_X_y=True, as_frame=True))
    >>> bool(fit.selected["bmi"]), bool(fit.selected["age"])
    (True, False)
    """

    def predict(
        self,
        X: Matrix,
        *,
        covariates: Matrix | Vector | None = None,
        offset: Matrix | Vector | float | None = None,
        interval: str | None = None,
        level: float = 0.95,
        weights: Vector | None = None,
        scale: str = "response",
    ) -> Labelled:
        """The mean of y at new rows: for the binomial family, the probability of `classes[1]`.

        The multinomial family gives each class's probability, or with `scale="link"` its score. Its intervals
        have a row for each row and class.

        Parameters
        ----------
        X : matrix
            Labelled columns are matched by name, and extra ones are ignored.
        covariates, offset : array_like, optional
            Those of the new rows. They are needed if the fit has them.
        interval : {"confidence", "prediction"}, optional
            An interval for the mean, or for a new Gaussian observation.
        level : float
            The interval's probability.
        weights : array_like, optional
            The weights of the new observations, for a prediction interval.
        scale : {"response", "link"}
            "link" gives the linear predictor.

        Returns
        -------
        ndarray, Series, DataArray or DataFrame
            A value for each row. With `interval`, a DataFrame of mean, std, lower and upper.

        Raises
        ------
        InputError
            If a column, a covariate or the offset is missing, a value is not finite, or the fit is of a grid.

        Examples
        --------
        >>> import structdca as sd
        >>> from sklearn.datasets import load_diabetes
        >>> fit = sd.fit(*load_diabetes(return_X_y=True, as_frame=True))
        >>> fit.predict(load_diabetes().data[:5], interval="prediction").columns.tolist()
        ['mean', 'std', 'lower', 'upper']
        """
        from structdca.results.prediction import predict

        return predict(self, X, covariates, offset, interval, level, weights, scale)

    def predict_survival(
        self,
        X: Matrix,
        times: ArrayLike | None = None,
        *,
        strata: Vector | Hashable | None = None,
        covariates: Matrix | Vector | None = None,
        offset: Vector | float | None = None,
    ) -> pd.DataFrame:
        """The chance that each new row has no event by each time, under a Cox fit.

        Parameters
        ----------
        X, covariates, offset : array_like
            As for `predict`.
        times : array_like, optional
            By default, the times of the training events. A curve is flat after the last of those.
        strata : array_like or label, optional
            Each row's stratum, or one for all. It is needed if the fit has strata.

        Returns
        -------
        DataFrame
            A row for each row of X, and a column for each time.

        Raises
        ------
        InputError
            If the family is not Cox, a time is negative, or a stratum is not among the fit's.

        Examples
        --------
        >>> import numpy as np
        >>> import structdca as sd
        >>> random = np.random.default_rng(0)
        >>> X = random.normal(size=(300, 20))
        >>> time = random.exponential(np.exp(-X[:, 3]))
        >>> fit = sd.fit(X, np.column_stack([np.minimum(time, 2), time < 2]), family="cox")
        >>> fit.predict_survival(X[:5], times=[0.5, 1]).shape
        (5, 2)
        """
        from structdca.results.survival import predict_survival

        return predict_survival(self, X, times, strata, covariates, offset)

    def plot_survival(
        self,
        X: Matrix | None = None,
        y: Matrix | None = None,
        *,
        groups: int = 3,
        strata: Vector | Hashable | None = None,
        covariates: Matrix | Vector | None = None,
        offset: Vector | float | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw each risk group's Kaplan-Meier curve, beside the mean of its curves under a Cox fit.

        Parameters
        ----------
        X, y : array_like, optional
            New rows, with their times and events. By default, the training rows, which flatter the fit.
        groups : int
            How many groups, up to 10. The cuts divide the training rows equally.
        strata, covariates, offset : array_like, optional
            Those of the new rows, as for `predict_survival`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Raises
        ------
        InputError
            If the family is not Cox, or only one of X and y is given.

        Examples
        --------
        >>> import numpy as np
        >>> import structdca as sd
        >>> random = np.random.default_rng(0)
        >>> X = random.normal(size=(100, 20))
        >>> y = np.column_stack([random.exponential(np.exp(-X[:, 3])), np.ones(100)])
        >>> figure = sd.fit(X, y, family="cox").plot_survival(groups=2)
        """
        from structdca.plot.survival import plot_survival

        return plot_survival(self, X, y, groups, strata, covariates, offset, ax)

    def summary(self, level: float = 0.95, *, intervals: str = "marginal") -> pd.DataFrame:
        """A table of every feature, ranked by evidence. It prints as a short report.

        Parameters
        ----------
        level : float
            The share of true effects that `lower` and `upper` are to hold.
        intervals : {"marginal", "conditional"}
            "marginal" intervals surround `estimate`, and cover whether or not a feature is selected.
            "conditional" ones surround `coef`, and take the fitted precisions as true.

        Returns
        -------
        DataFrame
            `estimate` and `estimate_error` are unshrunk, and give `p_value`. `q_value` is Benjamini and
            Hochberg's. They are NaN for a constant column. `coef`, `std_error`, `evidence` and `selected` are
            the fit's own. `stand_ins` names unselected near-copies of a selected feature.

        Raises
        ------
        InputError
            If `level` is not between 0 and 1, or `intervals` is neither word.

        Examples
        --------
        >>> import numpy as np
        >>> import structdca as sd
        >>> random = np.random.default_rng(0)
        >>> X = random.normal(size=(100, 20))
        >>> table = sd.fit(X, X[:, 3] + random.normal(size=100)).summary()
        >>> table.index[table.q_value < 0.01].tolist()
        [3]
        """
        from structdca.results.tables import summarise

        return summarise(self, level, intervals)

    def covariance(self, features: Sequence[Hashable] | None = None) -> pd.DataFrame:
        """The posterior covariance of the intercept, the covariates' coefficients and some of `coef`.

        Parameters
        ----------
        features : sequence, optional
            Labels, or positions if X had no labels. By default, the selected features.

        Returns
        -------
        DataFrame

        Raises
        ------
        InputError
            If a feature is unknown, or the fit was saved without its data.

        Examples
        --------
        >>> import structdca as sd
        >>> from sklearn.datasets import load_diabetes
        >>> fit = sd.fit(*load_diabetes(return_X_y=True, as_frame=True))
        >>> fit.covariance(["bmi", "bp"]).shape
        (3, 3)
        """
        from structdca.results.tables import covariance

        return covariance(self, features)

    def group_summary(self) -> pd.DataFrame:
        """A table of every group or set, ranked by evidence. It prints as a short report.

        Returns
        -------
        DataFrame
            `evidence` is a set's log Bayes factor given the selected ones, and `evidence_alone` without them.

        Raises
        ------
        InputError
            If the fit has no groups or sets.

        Examples
        --------
        >>> import numpy as np
        >>> import structdca as sd
        >>> random = np.random.default_rng(0)
        >>> X = random.normal(size=(100, 20))
        >>> sets = sd.Overlap({"early": range(5), "late": range(3, 20)})
        >>> sd.fit(X, X[:, :5].sum(axis=1) + random.normal(size=100), sets).group_summary().index[0]
        'early'
        """
        from structdca.results.group_tables import summarise_groups

        return summarise_groups(self)

    def inclusion(self, seed: Seed = None, **options: Unpack[InclusionKeywords]) -> Inclusion:
        """Inclusion probabilities and credible sets, by MCMC from this fit.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The same seed gives the same result.
        **options
            Those of `structdca.inclusion.sample_inclusion`.

        Returns
        -------
        Inclusion

        Raises
        ------
        InputError
            If an option is out of range, or the fit has an order, is of a grid or was saved without its data.

        Examples
        --------
        >>> import structdca as sd
        >>> from sklearn.datasets import load_diabetes
        >>> fit = sd.fit(*load_diabetes(return_X_y=True, as_frame=True))
        >>> float(fit.inclusion(seed=0).probability["bmi"].round(2))
        1.0
        """
        from structdca.inclusion import sample_inclusion

        return sample_inclusion(self, seed, **options)

    def sample(self, draws: int = 1000, seed: Seed = None, *, full: bool = False) -> Labelled | xr.Dataset:
        """Posterior draws of the coefficients given the fitted precisions: exact, or Laplace's for a GLM.

        Parameters
        ----------
        draws : int
            How many.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        full : bool
            Whether to add the intercept, the covariates' coefficients and the noise variance.

        Returns
        -------
        ndarray, DataFrame, DataArray or Dataset
            A row for each draw. With `full`, a Dataset.

        Raises
        ------
        InputError
            If the draws would not fit in memory, or the fit was saved without its data.

        Examples
        --------
        >>> import structdca as sd
        >>> from sklearn.datasets import load_diabetes
        >>> fit = sd.fit(*load_diabetes(return_X_y=True, as_frame=True))
        >>> fit.sample(500, seed=0).shape
        (500, 10)
        """
        coefficients, fixed, noise = self._posterior.draws(count(draws, "draws"), generator(seed))
        if not full:
            return self.features.wrap(coefficients, "coef", leading="draw")
        from structdca.results.export import draws_dataset

        return draws_dataset(self, coefficients, fixed, noise)

    def plot(self, kind: str = "overview", *, ax: Axes | None = None, top: int = 20) -> Figure:
        """Draw the effects on one scale, beside the residuals or a binary fit's calibration.

        Parameters
        ----------
        kind : str
            "overview", "coefficients", "residuals", "precisions", "loss", "groups", "survival" or "map".
        ax : Axes, optional
            Where to draw a kind that has one panel.
        top : int
            The most features or groups to show.

        Returns
        -------
        Figure

        Raises
        ------
        InputError
            If the kind does not suit the fit, or has several panels and `ax` is given.

        Examples
        --------
        >>> import structdca as sd
        >>> from sklearn.datasets import load_diabetes
        >>> fit = sd.fit(*load_diabetes(return_X_y=True, as_frame=True))
        >>> len(fit.plot().axes)
        2
        """
        from structdca.plot.fits import plot_fit

        return plot_fit(self, kind, ax, top)

    def to_xarray(self) -> xr.Dataset:
        """The results without the training data, to share or to write with xarray.

        Returns
        -------
        Dataset
            The per-feature results and the loss history, with the scalars as attributes.

        Examples
        --------
        >>> import structdca as sd
        >>> from sklearn.datasets import load_diabetes
        >>> fit = sd.fit(*load_diabetes(return_X_y=True, as_frame=True))
        >>> fit.to_xarray()["evidence"].dims
        ('feature',)
        """
        from structdca.results.export import fit_dataset

        return fit_dataset(self)

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file for `load`. It holds the training data, which intervals and draws need.

        A fit to a LinearOperator or to wide chunked data is saved without them, and loses both.

        Parameters
        ----------
        path : str or Path
            An existing file is replaced only once the new one is complete.

        Raises
        ------
        InputError
            If the path is a folder, or its folder does not exist.

        Examples
        --------
        >>> import structdca as sd
        >>> from sklearn.datasets import load_diabetes
        >>> fit = sd.fit(*load_diabetes(return_X_y=True, as_frame=True))
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.nc")
        """
        from structdca.io.saved_fits import save

        save(self, path)

    def __repr__(self) -> str:
        from structdca.results.description import describe

        return "\n".join(describe(self, with_names=True))

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle then follows the saved format's versions, and leaves cached factorisations behind.
        from structdca.state import fit_from_state, fit_to_state

        return fit_from_state, (fit_to_state(self),)
