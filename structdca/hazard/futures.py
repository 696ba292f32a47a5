"""Simulate what follows a fitted sequence: its decay, and the bursts that new large events set off."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from structdca.hazard.banded import Array
from structdca.hazard.decay import (
    LN10,
    LONGEST_DAYS,
    MAGNITUDE_STEP,
    PIVOT,
    SOURCE_SPREAD,
    Curves,
    Posterior,
    detection_odds,
    omori_integral,
    secondary_productivity,
)

_DRAWS, _RUNS_OF_EACH = 400, 10  # With 4,000 futures, a range's upper end varies by about 5% with the seed.
_GENERATIONS = 6  # Each is at most half of the last (see _MOST_BRANCHING), so later ones add under 1%.
# A far larger event would put most of its aftershocks outside the region.
_LARGEST_SOURCE = 0.5
# New sources for each source, within a year. At 1 a sequence would never end.
_MOST_BRANCHING = 0.5
# With more sources than this in a step, their productivities average out, so that many stand for all.
_MOST_SIMULATED = 20


@dataclass(frozen=True)
class Futures:
    """Many runs of the coming year, in steps that end `leads[1:]` days from now."""

    leads: Array
    events: Array
    """Expected above the pivot, detected or not: (draw of the parameters, run, step)."""
    listed: Array
    """Listed at or above each of `magnitudes`, for one event above the pivot: (draw, step, magnitude)."""
    magnitudes: Array
    parameters: Array
    """(parameter, draw)"""
    complete: Array
    """The magnitude that is complete now, in each draw."""

    def means(self, leads: Array, magnitudes: Array) -> Array:
        """The Poisson mean of the events listed by each lead: (run, lead, magnitude)."""
        steps = (self.events[:, :, None, :] * self.reached(leads)).reshape(_DRAWS, -1, len(self.leads) - 1)
        return (steps @ self._listed_above(magnitudes)).reshape(-1, len(leads), len(magnitudes))

    def expected(self, magnitudes: Array | None = None) -> Array:
        """The mean events listed in each step, at these magnitudes or else its own: (step, magnitude)."""
        listed = self.listed if magnitudes is None else self._listed_above(magnitudes)
        return np.einsum("ds,dsm->sm", self.events.mean(axis=1), listed) / _DRAWS

    def reached(self, leads: Array) -> Array:
        """How much of each step has passed by each lead."""
        return np.clip((leads[:, None] - self.leads[:-1]) / np.diff(self.leads), 0, 1)

    def _listed_above(self, magnitudes: Array) -> Array:
        place = (magnitudes - self.magnitudes[0]) / MAGNITUDE_STEP
        low = np.clip(np.floor(place).astype(int), 0, len(self.magnitudes) - 2)
        below, above = self.listed[..., low], self.listed[..., low + 1]
        return below * (above / below) ** (place - low)


def simulate(posterior: Posterior, lowest: float, random: np.random.Generator) -> Futures:
    """`lowest` is the least magnitude that will be asked for."""
    model, mode = posterior.model, posterior.mode
    normal = random.standard_normal((len(mode), _DRAWS // 2))
    departures = posterior.root @ np.hstack([normal, -normal])
    # The curves are linearised, as the posterior was. Otherwise a draw could stray far from the data.
    curves = model.curves(mode)
    drawn = Curves(
        *(at + (slope @ departures).T for at, slope in zip(curves, model.slopes(mode, curves), strict=True))
    )
    parameters = mode[:, None] + departures
    b_value = np.maximum(posterior.named(parameters)["b_value"], 0.3)[:, None]
    half_detected = drawn.half_detected[:, model.past + 1 :]

    detected = expit(detection_odds(model.magnitudes, half_detected, drawn.log_width[:, model.past + 1 :]))
    listed = np.exp(drawn.log_share)[:, None, :] * detected
    # Below the catalog's least magnitude, nothing is known of detection, so it is held as it is there.
    steps = np.arange(-max(np.ceil((model.magnitudes[0] - lowest) / MAGNITUDE_STEP), 0), 0) * MAGNITUDE_STEP
    listed = np.concatenate([listed[..., :1] * 10 ** (-b_value * steps)[:, None, :], listed], axis=-1)
    listed = np.maximum(np.cumsum(listed[..., ::-1], axis=-1)[..., ::-1], 1e-300)

    direct = np.repeat(np.exp(drawn.log_count[:, model.past + 1 :]), _RUNS_OF_EACH, axis=0)
    events = _with_bursts(posterior, direct, np.repeat(parameters, _RUNS_OF_EACH, axis=1), random)
    magnitudes = np.append(model.magnitudes[0] + steps, model.magnitudes)
    events = events.reshape(_DRAWS, _RUNS_OF_EACH, -1)
    complete = drawn.complete(model.history.least)[:, model.past + 1]
    return Futures(model.leads, events, listed, magnitudes, parameters, complete)


def _with_bursts(
    posterior: Posterior, direct: Array, parameters: Array, random: np.random.Generator
) -> Array:
    """Add the aftershocks of sources yet to come, one generation at a time."""
    model, given = posterior.model, posterior.named(posterior.mode)
    decay = given["decay_exponent"].item(), np.exp(given["log_onset"]).item()
    middles = (model.leads[1:] + model.leads[:-1]) / 2
    passed_on = np.diff(omori_integral(model.leads - middles[:, None], *decay), axis=1)

    low, slope = model.least_source - model.history.mainshock, LN10 * given["b_value"]
    sources = np.exp(-slope * (low + PIVOT))  # For one event above the pivot.
    # A source's offspring, relative to a typical one of the mainshock's magnitude.
    sizes = np.minimum(low - np.log1p(-(np.arange(4096) + 0.5) / 4096) / slope, max(low, _LARGEST_SOURCE))
    scatter = np.exp((LN10 * SOURCE_SPREAD) ** 2 / 2)
    offspring = sources * np.mean(10**sizes) * scatter * omori_integral(np.array(LONGEST_DAYS), *decay)
    productivity = np.minimum(10 ** (secondary_productivity(parameters) + PIVOT), _MOST_BRANCHING / offspring)

    total, generation = direct.copy(), direct
    for _ in range(_GENERATIONS):
        numbers = random.poisson(np.minimum(sources * generation, 1e9)).ravel()
        simulated = np.minimum(numbers, _MOST_SIMULATED)
        step = np.repeat(np.arange(len(numbers)), simulated)
        strength = 10 ** (random.choice(sizes, len(step)) + SOURCE_SPREAD * random.standard_normal(len(step)))
        strengths = np.bincount(step, strength, len(numbers)) * numbers / np.maximum(simulated, 1)
        generation = productivity[:, None] * (strengths.reshape(direct.shape) @ passed_on)
        total += generation
    return total


def count_quantiles(means: Array, quantiles: Array, random: np.random.Generator) -> Array:
    """Of Poisson counts with `means` (run, rising lead, rising magnitude), with a last axis for quantiles.

    Counts are drawn for disjoint bins and added up, so that a longer period never gets fewer events.
    """
    parts = np.diff(-np.diff(means, axis=2, append=0), axis=1, prepend=0)
    counts = random.poisson(np.clip(parts, 0, 1e15)).cumsum(axis=1)[..., ::-1].cumsum(axis=2)[..., ::-1]
    return np.moveaxis(np.quantile(counts, quantiles, axis=0, method="inverted_cdf"), 0, -1).astype(float)
