"""From the rates that produced the counts to the rates to expect of further events.

Earthquakes come in bursts, so a fitted surface is sharper than what follows it: its peaks are partly
luck, and new bursts start where there have been few events or none. Both corrections are in proportion
to the clustering found, and vanish for counts that distance and covariates explain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, polygamma

from structdca.engine.surface import Cells, Surface, fit_surface
from structdca.engine.surface_band import Array

# How many events' worth of weight each occupied cell gives to new bursts.
BURST_WEIGHT = 3.0


@dataclass(frozen=True)
class Forecast:
    """A gamma distribution for each cell's rate."""

    rate: Array
    shape: Array
    surface: Surface
    persistence: float
    burst_share: float
    converged: bool

    def quantile(self, probability: float) -> Array:
        return self.rate * gammaincinv(self.shape, probability) / self.shape

    def probability(self) -> Array:
        """The chance of at least one event."""
        return -np.expm1(-self.shape * np.log1p(self.rate / self.shape))


def forecast(cells: Cells, counts: Array) -> Forecast:
    occupied = counts > 0
    surface = fit_surface(cells, counts)
    # With each occupied cell counted once, a burst weighs no more than a lone event.
    bursts = fit_surface(cells, occupied.astype(float))
    return blend(surface, bursts, counts)


def blend(surface: Surface, bursts: Surface, counts: Array, burst_weight: float = BURST_WEIGHT) -> Forecast:
    occupied, total = counts > 0, counts.sum()
    log_rate = np.log(surface.mean)
    # Under a log-normal field, this share of close pairs of events is due to clustering and not to chance.
    clustering = -np.expm1(-np.var(log_rate - surface.trend) - surface.log_variance.mean())

    # Regression to the mean: variation that a cell shares with no neighbour is taken not to last.
    passing = clustering * surface.roughness[occupied].mean()
    lasting = log_rate[occupied].var()
    persistence = max(lasting / (lasting + passing), 0.5)
    continuing = np.expm1(persistence * np.log1p(surface.mean))

    # The more often an event has opened a new cell, the more likely the next is to do so.
    weight = burst_weight * clustering * occupied.sum()
    share = weight / (weight + total)
    rate = total * ((1 - share) * continuing / continuing.sum() + share * bursts.mean / bursts.mean.sum())

    log_variance = surface.log_variance + passing + (np.log(rate) - log_rate) ** 2
    converged = surface.converged and bursts.converged
    return Forecast(rate, gamma_shape(log_variance), surface, persistence, share, converged)


def gamma_shape(log_variance: Array) -> Array:
    """The shape of the gamma distribution whose logarithm has this variance."""
    shape = 0.5 / log_variance + np.sqrt(0.25 + log_variance) / log_variance
    for _ in range(3):  # Newton's method on the logarithms, in which the curve is nearly straight.
        variance = polygamma(1, shape)
        shape *= (log_variance / variance) ** (variance / (shape * polygamma(2, shape)))
    return shape
