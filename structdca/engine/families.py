"""Binomial and Poisson likelihoods under their canonical links."""

from abc import ABC, abstractmethod

import numpy as np

_LARGEST_LOG_RATE = 100.0


class Family(ABC):
    @abstractmethod
    def mean(self, predictor: np.ndarray) -> np.ndarray:
        """The inverse link."""

    @abstractmethod
    def variance(self, predictor: np.ndarray) -> np.ndarray:
        """The variance of y, which is also the slope of the mean."""

    @abstractmethod
    def losses(self, response: np.ndarray, predictor: np.ndarray) -> np.ndarray:
        """The negative log-likelihood of each row."""

    @abstractmethod
    def first_guess(self, response: np.ndarray) -> np.ndarray:
        """A linear predictor near the data."""


class Binomial(Family):
    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return np.exp(-np.logaddexp(0, -predictor))

    def variance(self, predictor: np.ndarray) -> np.ndarray:
        return self.mean(predictor) * self.mean(-predictor)

    def losses(self, response: np.ndarray, predictor: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, (1 - 2 * response) * predictor)

    def first_guess(self, response: np.ndarray) -> np.ndarray:
        return 2 * response - 1


class Poisson(Family):
    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(predictor, _LARGEST_LOG_RATE))

    def variance(self, predictor: np.ndarray) -> np.ndarray:
        return self.mean(predictor)

    def losses(self, response: np.ndarray, predictor: np.ndarray) -> np.ndarray:
        from scipy.special import gammaln

        return self.mean(predictor) - response * predictor + gammaln(response + 1)

    def first_guess(self, response: np.ndarray) -> np.ndarray:
        return np.log(response + 0.5)


FAMILIES: dict[str, Family] = {"binomial": Binomial(), "poisson": Poisson()}
