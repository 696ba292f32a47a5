"""scikit-learn estimators."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from structdca.engine.model import Likelihood
from structdca.errors import InputError
from structdca.fitting import fit
from structdca.inputs.matrix import Samples, refuse_unknown
from structdca.inputs.options import one_of
from structdca.inputs.rows import read_weights
from structdca.results.fit import Fit

if TYPE_CHECKING:
    from structdca._types import Matrix, Vector
    from structdca.constraints import Structure
    from structdca.engine.model import DCPrior

_SPARSE_FORMATS = ("csr", "csc", "coo")


def _as_frequencies(sample_weight: Any, n_rows: int) -> np.ndarray:
    """A weight counts copies of its row. Small weights are scaled up to their effective sample size."""
    weights = read_weights(sample_weight, Samples(n_rows))
    relative = weights / weights.max()
    # Whole numbers are never scaled, since their squares add up to at least their sum.
    return np.maximum(weights, relative * (relative.sum() / (relative @ relative)))


@dataclass(eq=False, repr=False)
class _Estimator(BaseEstimator):
    structure: Structure | None = None
    _: KW_ONLY
    prior: str | DCPrior = "auto"
    solver: str = "auto"
    bounds: tuple[float, float] | None = None
    standardize: bool = True
    fit_intercept: bool = True
    init: Fit | Vector | float | str | None = None
    tol: float | None = None
    max_iter: int | None = None
    backend: str = "auto"
    form: str = "auto"
    products: str = "float64"

    def _fit_one(self, X: Any, y: np.ndarray, sample_weight: Any, **extra: Any) -> Fit:
        options = self.get_params(deep=False) | extra
        options.pop("multi_class", None)
        options["intercept"] = options.pop("fit_intercept")
        if sample_weight is not None:
            options |= {"weights": _as_frequencies(sample_weight, len(y)), "frequency_weights": True}
        names = getattr(self, "feature_names_in_", None)
        return fit(X, y, feature_names=names, progress=False, **options)

    def _checked(self, X: Any, *y: Any, **options: Any) -> Any:
        refuse_unknown(X, "X")
        return validate_data(self, X, *y, accept_sparse=_SPARSE_FORMATS, **options)

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        return self._checked(X, reset=False)

    def _keep(self, fits: list[Fit]) -> None:
        self.selected_ = np.any([result.selected for result in fits], axis=0)
        self.n_iter_ = max(result.n_iter for result in fits)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


@dataclass(eq=False, repr=False, kw_only=True)
class DCARegressor(RegressorMixin, _Estimator):
    """`structdca.fit` as a scikit-learn regressor.

    Parameters
    ----------
    structure, prior, solver, bounds, a0, b0, standardize, noise_variance
        As for `structdca.fit`.
    init, tol, max_iter, backend, form, products
        Likewise.
    family : {"gaussian", "poisson", "negative_binomial"} or Likelihood
    fit_intercept : bool

    Attributes
    ----------
    coef_, precision_, selected_ : ndarray
        As on a `Fit`, with a value for each feature.
    intercept_, noise_variance_ : float
    n_iter_ : int
    fit_ : Fit
        The whole result, for its `summary`, intervals and plots.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(100, 50))
    >>> model = DCARegressor().fit(X, 2 * X[:, 7] + random.normal(size=100))
    >>> np.flatnonzero(model.selected_).tolist()
    [7]
    """

    family: str | Likelihood = "gaussian"
    a0: float | None = None
    b0: float | None = None
    noise_variance: float | None = None

    def fit(self, X: Matrix, y: Vector, sample_weight: Vector | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame
        y : array
        sample_weight : array, optional
            Copies of each row, whole or not. Weights that add up to less than their effective sample size,
            (Σw)²/Σw², are scaled up to it, so weights that were normalised to add up to 1 work too.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If the data or a parameter cannot be used.
        """
        if not isinstance(self.family, Likelihood):
            one_of(self.family, "family", ("gaussian", "poisson", "negative_binomial"))
        rows, response = self._checked(X, y, y_numeric=True)
        self.fit_ = self._fit_one(rows, response, sample_weight)
        self.coef_, self.intercept_ = np.array(self.fit_.coef), self.fit_.intercept
        self.precision_, self.noise_variance_ = np.array(self.fit_.precision), self.fit_.noise_variance
        self._keep([self.fit_])
        return self

    def predict(self, X: Matrix, return_std: bool = False) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The mean at new rows.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame
        return_std : bool
            Also give the standard deviation of a new Gaussian y, or for another family that of its mean.

        Returns
        -------
        ndarray, or a pair of them
        """
        rows = self._new_rows(X)
        if not return_std:
            return np.asarray(self.fit_.predict(rows))
        interval = "prediction" if self.family == "gaussian" else "confidence"
        table: Any = self.fit_.predict(rows, interval=interval)
        return table["mean"].to_numpy(), table["std"].to_numpy()


@dataclass(eq=False, repr=False, kw_only=True)
class DCAClassifier(ClassifierMixin, _Estimator):
    """The binomial and multinomial families as a scikit-learn classifier.

    Parameters
    ----------
    structure, prior, solver, bounds, standardize, init, tol, max_iter, backend, form, products
        As for `structdca.fit`.
    fit_intercept : bool
    multi_class : {"ovr", "multinomial"}
        For three or more classes: a binomial fit of each against the rest, or one multinomial fit, which
        selects a feature for all of the classes together.

    Attributes
    ----------
    classes_, coef_, intercept_ : ndarray
        As for `LogisticRegression`.
    selected_ : ndarray
        True for a feature that any of the fits selects.
    fits_ : list of Fit
        One for each class if they are fitted against the rest, and otherwise only one.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 50))
    >>> y = (3 * X[:, :3] + random.gumbel(size=(200, 3))).argmax(axis=1)
    >>> model = DCAClassifier(multi_class="multinomial").fit(X, y)
    >>> np.flatnonzero(model.selected_).tolist(), model.predict_proba(X).shape
    ([0, 1, 2], (200, 3))
    """

    # As a class attribute, the default also serves a pickle that is older than the parameter.
    multi_class: str = "ovr"

    def fit(self, X: Matrix, y: Vector, sample_weight: Vector | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame
        y : array
        sample_weight : array, optional
            Copies of each row, as for `DCARegressor.fit`.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If the data or a parameter cannot be used.
        """
        one_of(self.multi_class, "multi_class", ("ovr", "multinomial"))
        rows, labels = self._checked(X, y)
        check_classification_targets(labels)
        self.classes_ = np.unique(labels[read_weights(sample_weight, Samples(len(labels))) > 0])
        if len(self.classes_) < 2:
            raise InputError(f"y has only one class, {self.classes_.tolist()[0]!r}. A classifier needs two.")
        if len(self.classes_) > 2 and self.multi_class == "multinomial":
            self.fits_ = [self._fit_one(rows, labels, sample_weight, family="multinomial")]
        else:
            targets = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
            self.fits_ = [
                self._fit_one(rows, labels == each, sample_weight, family="binomial") for each in targets
            ]
        self.coef_ = np.vstack([np.asarray(result.coef).T for result in self.fits_])
        self.intercept_ = np.hstack([result.intercept for result in self.fits_])
        self._keep(self.fits_)
        return self

    def _probabilities(self, X: Matrix) -> np.ndarray:
        """Those of the fits, side by side, and kept off 0 and 1."""
        rows = self._new_rows(X)
        return np.clip(np.column_stack([result.predict(rows) for result in self.fits_]), 1e-300, 1 - 2**-53)

    def decision_function(self, X: Matrix) -> np.ndarray:
        """Each class's log odds against the rest, as its fit predicts them. For two classes, the second's."""
        shares = self._probabilities(X)
        odds = np.log(shares) - np.log1p(-shares)
        return odds[:, 0] if len(self.classes_) == 2 else odds

    def predict_proba(self, X: Matrix) -> np.ndarray:
        """The probabilities at new rows, with a column for each of `classes_`."""
        shares = self._probabilities(X)
        if len(self.classes_) == 2:
            return np.column_stack([1 - shares, shares])
        return shares / shares.sum(axis=1, keepdims=True)

    def predict_log_proba(self, X: Matrix) -> np.ndarray:
        """The log of `predict_proba`."""
        return np.log(self.predict_proba(X))

    def predict(self, X: Matrix) -> np.ndarray:
        """The likeliest class of each new row."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
