"""Binomial and Poisson likelihoods under their canonical links."""

from abc import ABC, abstractmethod

import numpy as np

_LARGEST_LOG_RATE = 100.0
_SMALLEST_VARIANCE = 1e-12


class Family(ABC):
    @abstractmethod
    def mean(self, predictor: np.ndarray) -> np.ndarray:
        """The inverse link."""

    @abstractmethod
    def variance(self, predictor: np.ndarray) -> np.ndarray:
        """The variance of y, which is also the slope of the mean."""

    @abstractmethod
    def losses(self, response: np.ndarray, predictor: np.ndarray) -> np.ndarray:
        """The negative log-likelihood of each row, above its least value."""

    def least_losses(self, response: np.ndarray) -> np.ndarray:
        """The negative log-likelihood of each row when the mean equals y."""
        return np.zeros(len(response))

    @abstractmethod
    def first_guess(self, response: np.ndarray) -> np.ndarray:
        """A linear predictor near the data."""

    def newton_step(self, response: np.ndarray, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's curvature, and the change in its predictor that a quadratic with it would ask for."""
        variance = np.maximum(self.variance(predictor), _SMALLEST_VARIANCE)
        return variance, (response - self.mean(predictor)) / variance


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
        # In terms of log(mean / y), since mean − y · predictor loses every digit when counts are large.
        excess = predictor - np.log(np.maximum(response, 1))
        rise = np.expm1(np.minimum(excess, _LARGEST_LOG_RATE))
        return np.where(response > 0, response * (rise - np.minimum(excess, _LARGEST_LOG_RATE)), rise + 1)

    def least_losses(self, response: np.ndarray) -> np.ndarray:
        from scipy.special import gammaln

        counts = np.maximum(response, 1)
        stirling = np.log(2 * np.pi * counts) / 2 + 1 / (12 * counts)
        return np.where(response > 1e4, stirling, response * (1 - np.log(counts)) + gammaln(response + 1))

    def first_guess(self, response: np.ndarray) -> np.ndarray:
        return np.log(response + 0.5)


FAMILIES: dict[str, Family] = {"binomial": Binomial(), "poisson": Poisson()}
