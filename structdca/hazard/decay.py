"""How a sequence's rate, magnitudes and completeness change with time, learned from the events so far.

    rate(t, m) = (background + Σ 10^(aᵢ + Mᵢ) (t − tᵢ + c)^−p) × drift(t) × density(m) × detection(t, m)

The sum is over the sources: the mainshock and the other large events. The density is Gutenberg and
Richter's, with a slope that may bend. Detection is logistic in magnitude, about a level that each large
event raises for a while. Events are counted in bins of time and magnitude, so the cost does not grow with
their number. Times are in days after the mainshock.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import expit, exprel, log_expit

from structdca.hazard.banded import Array

LN10 = np.log(10)
MAGNITUDE_STEP = 0.1  # Many catalogs give one decimal, so finer bins would lie empty.
LONGEST_DAYS = 366.0  # A year, even a leap year.
# The generic productivity was measured on aftershocks about this far below their mainshocks.
PIVOT = 2.0

# Means and standard deviations. The first four means, and the first deviation, are the USGS's generic
# values for shallow continental crust (Page et al. 2016).
PRIORS = {
    "productivity": (-2.42, 0.63),
    "b_value": (1.0, 0.15),
    "decay_exponent": (0.98, 0.15),
    "log_onset": (np.log(0.018), 1.0),
    "secondary": (0.0, 0.3),  # Other sources' productivity, from halfway between generic and the mainshock's.
    "log_background": (np.log(1e-3), 2.0),  # Events a day above the pivot.
    "settled": (-0.2, 0.6),  # The magnitude half detected in quiet times, above the least listed.
    "shadow": (-4.8, 0.8),  # The same a day after a large event, above that event's magnitude.
    "recovery": (0.75, 0.2),  # Its fall for each tenfold time.
    "log_width": (np.log(0.13), 0.5),  # Of the detection curve in quiet times.
    "log_shadow_width": (np.log(0.2), 0.25),  # And in a large event's shadow.
}
SOURCE_SPREAD = 0.3  # Of one source's productivity among those of its sequence.
_BEND_SPREAD = 0.15  # Of the b-value in each half unit of magnitude.
# Of the drifts in log rate and in half-detected magnitude. Wider ones follow more, and forecast less surely.
_DRIFT_SPREAD, _DETECTION_SPREAD = 0.3, 0.15
_MEMORY = 3.0  # The e-folds of time over which a drift's correlation falls to 1/e.
_BIN_SHAPE = 20.0  # Of the gamma noise on each bin of time: bursts too small to have a source.
# These trade detail for work: each source adds a decay curve, and each leader a parameter and bins of time.
_MOST_SOURCES, _MOST_LEADERS = 100, 10
# A longer reach takes unrelated shocks for foreshocks. A shorter quiet time says little of the background.
_FORESHOCK_DAYS, _LEAST_QUIET_DAYS = 30.0, 7.0
_NAMES = list(PRIORS)


@dataclass(frozen=True)
class History:
    """The region's events in order of time, the mainshock among them."""

    days: Array
    magnitudes: Array
    mainshock: float
    least: float
    """The lower edge of the first bin of magnitude."""
    opened: float
    """When the catalog begins."""
    start: float
    """Aftershocks before this are not fitted, though the large ones are still sources."""
    now: float


class Curves(NamedTuple):
    """The model's parts. As derivatives, each has a last axis for the parameters."""

    log_count: Array
    """Events above the pivot in each bin of time, detected or not."""
    half_detected: Array
    log_share: Array
    """Events in each bin of magnitude, for one above the pivot."""
    log_width: Array

    def complete(self, least: float) -> Array:
        """The magnitude at which nine events in ten are listed, in a catalog that begins at `least`."""
        return np.maximum(self.half_detected + np.log(9) * np.exp(self.log_width), least)


def omori_integral(ages: Array, exponent: float, onset: float) -> Array:
    """The integral of (t + onset)^−exponent from 0 to each age."""
    folds = np.log1p(np.maximum(ages, 0) / onset)
    return onset ** (1 - exponent) * folds * exprel((1 - exponent) * folds)


class Decay:
    """The bins, their counts and the priors. The bins of time run on for a year past the present."""

    def __init__(self, history: History) -> None:
        self.history = history
        self._choose_sources()
        self._count_events()
        self._place_drifts()
        # The slope bends at each half unit from the pivot.
        self.heights = self.magnitudes - (history.mainshock - PIVOT)
        lows = np.arange(np.floor(2 * self.heights[0]), 2 * self.heights[-1]) / 2
        self.bends = np.clip(self.heights[:, None], lows, lows + 0.5) - np.clip(0, lows, lows + 0.5)

        sizes = [len(_NAMES), len(self.leaders) - 1, len(lows), *2 * [self.wander.shape[1]]]
        ends = np.cumsum(sizes)
        _, self.own, self.bend, self.drift, self.detection = map(slice, ends - sizes, ends)
        self.spread = np.repeat([0, SOURCE_SPREAD, _BEND_SPREAD, _DRIFT_SPREAD, _DETECTION_SPREAD], sizes)
        self.centre = np.zeros(ends[-1])
        self.centre[: len(_NAMES)], self.spread[: len(_NAMES)] = np.transpose(list(PRIORS.values()))
        if len(history.days) == 1:  # A lone mainshock says nothing of the network, so assume a good one.
            self.centre[_NAMES.index("settled")] -= 1

    def _choose_sources(self) -> None:
        """Sources share one productivity. The largest, the leaders, also depart from it and hide events."""
        days, magnitudes, mainshock = self.history.days, self.history.magnitudes, self.history.mainshock
        self.first = days[(days >= -_FORESHOCK_DAYS) & (magnitudes >= mainshock - 1)].min()
        rows = np.flatnonzero((days >= self.first) & (magnitudes >= mainshock - 2.5))
        is_mainshock = (days[rows] == 0) & (magnitudes[rows] == mainshock)
        rows = rows[np.lexsort((-magnitudes[rows], ~is_mainshock))]
        crowded = len(rows) > _MOST_SOURCES
        self.least_source = magnitudes[rows[_MOST_SOURCES]] if crowded else mainshock - 2.5
        rows = self.source_rows = rows[:_MOST_SOURCES]
        self.source_days, self.source_sizes = days[rows], magnitudes[rows] - mainshock
        # A recent source matters more to what comes next than an older one of its size.
        weight = self.source_sizes - np.log10(self.history.now - self.source_days + 1) / 2
        weight[0] = weight[self.source_days.argmin()] = np.inf
        leaders = np.argsort(-weight, kind="stable")[:_MOST_LEADERS]
        self.leaders = leaders[self.source_sizes[leaders] >= -2]

    def _count_events(self) -> None:
        history = self.history
        days, now = history.days, history.now
        begin = max(self.first, history.start)
        edges = [begin, now, *(begin + (now - begin) * np.array([0.7, 0.85]))]
        for leader in self.leaders:
            # A small leader is soon lost in the mainshock's aftershocks, so it needs fewer bins.
            day, size = self.source_days[leader], self.source_sizes[leader]
            reach = now - day if leader == 0 or size >= -1 else min(now - day, 10 ** (size + 1) * abs(day))
            edges += [day, *(day + 1e-3 * 1.6 ** np.arange(np.log(max(reach, 1e-3) / 1e-3) / np.log(1.6)))]
        past = np.unique(np.clip(edges, begin, now))
        past = past[np.append(np.diff(past) > 1e-7, True)]
        self.leads = np.append(0, np.geomspace(1e-3, LONGEST_DAYS, 32))
        self.edges = np.append(past, now + self.leads[1:])
        self.past = len(past) - 1

        top = max(9.5, history.magnitudes.max() + 0.5)
        self.magnitudes = np.arange(history.least, top, MAGNITUDE_STEP)
        listed = history.magnitudes + 1e-6
        bins = np.append(self.magnitudes, np.inf)
        fitted = days > begin
        self.counts = np.zeros((self.past, len(self.magnitudes)))
        if self.past:
            # An event belongs to the bin that ends at it, so no source counts as its own aftershock.
            self.counts = np.histogram2d(days[fitted] - 1e-9, listed[fitted], (past, bins))[0]

        # One more bin holds the quiet time before the sequence, less any swarm in it.
        opened = max(history.opened, self.first - LONGEST_DAYS)
        self.quiet_days = self.first - opened if self.first - opened >= _LEAST_QUIET_DAYS else 0.0
        quiet = (days >= opened) & (days < self.first) & (self.quiet_days > 0)
        steady = 10 * (
            np.median(np.histogram(days[quiet], 10, (min(opened, self.first - 1), self.first))[0]) + 1
        )
        before = np.histogram(listed[quiet], bins)[0] * min(1, steady / max(quiet.sum(), 1))
        self.counts = np.vstack([before, self.counts])
        self.seen = np.arange(0 if self.quiet_days else 1, self.past + 1)

    def _place_drifts(self) -> None:
        """Drifts run on a clock of log time, which each leader restarts as far as it dominates the rate."""
        onset = np.exp(PRIORS["log_onset"][0])
        ages = self.edges[:, None] - self.source_days[self.leaders]
        folds = np.diff(np.log1p(np.maximum(ages, 0) / onset), axis=0)
        rates = folds * 10 ** self.source_sizes[self.leaders]
        ticks = (rates * folds).sum(axis=1) / np.maximum(rates.sum(axis=1), 1e-300)
        clock = np.cumsum(ticks) - ticks / 2
        knots = np.linspace(0, ticks.sum(), int(np.clip(ticks.sum() / 0.6, 2, 50)))
        tents = np.maximum(1 - np.abs(clock[:, None] - knots) / knots[1], 0)
        wander = tents @ np.linalg.cholesky(np.exp(-np.abs(knots[:, None] - knots) / _MEMORY))
        # The quiet time has a departure of its own.
        self.wander = np.pad(wander, ((1, 0), (1, 0)))
        self.wander[0, 0] = 1

        ages = (ages[1:] + ages[:-1]) / 2
        with np.errstate(divide="ignore"):
            shadows = self.source_sizes[self.leaders] - 0.75 * np.log10(np.maximum(ages, 0))
        # The age at which the mainshock would hide as much as the leaders now do.
        self.log_age = -np.where(ages > 0, shadows, -9).max(axis=1) / 0.75

    def source_counts(self, values: Array) -> Array:
        """The events above the pivot that each source sets off in each bin of time, before drift."""
        given = dict(zip(_NAMES, values, strict=False))
        productivity = np.full(len(self.source_days), secondary_productivity(values))
        productivity[0] = given["productivity"]
        productivity[self.leaders[1:]] += values[self.own]
        ages = self.edges[:, None] - self.source_days
        decay = np.diff(omori_integral(ages, given["decay_exponent"], np.exp(given["log_onset"])), axis=0)
        return np.maximum(decay, 0) * 10 ** (productivity + self.source_sizes + PIVOT)

    def background_counts(self, values: Array) -> Array:
        return np.exp(values[_NAMES.index("log_background")]) * np.diff(self.edges)

    def curves(self, values: Array) -> Curves:
        """Row 0 of the curves in time is the quiet time before the sequence."""
        given = dict(zip(_NAMES, values, strict=False))
        total = self.source_counts(values).sum(axis=1) + self.background_counts(values)
        log_count = np.append(given["log_background"] + np.log(self.quiet_days or 1), np.log(total))
        settled, shadow = self._levels(values)
        half = np.append(settled, np.logaddexp(4 * settled, 4 * shadow) / 4)
        shaded = np.append(0, expit(4 * (shadow - settled)))
        falls = given["b_value"] * self.heights + self.bends @ values[self.bend]
        return Curves(
            log_count + self.wander @ values[self.drift],
            half + self.wander @ values[self.detection],
            np.log(-np.expm1(-LN10 * MAGNITUDE_STEP * given["b_value"])) - LN10 * falls,
            given["log_width"] + shaded * (given["log_shadow_width"] - given["log_width"]),
        )

    def _levels(self, values: Array) -> tuple[float, Array]:
        settled, shadow, recovery = values[_NAMES.index("settled") :][:3]
        return self.history.least + settled, self.history.mainshock + shadow - recovery * self.log_age

    def slopes(self, values: Array, curves: Curves) -> Curves:
        slopes = Curves(*(np.zeros((len(curve), len(values))) for curve in curves))
        for at in range(len(_NAMES)):
            moved = self.curves(values + 1e-6 * (np.arange(len(values)) == at))
            for slope, after, before in zip(slopes, moved, curves, strict=True):
                slope[:, at] = (after - before) / 1e-6
        counts = self.source_counts(values)
        total = counts.sum(axis=1) + self.background_counts(values)
        slopes.log_count[1:, self.own] = LN10 * counts[:, self.leaders[1:]] / total[:, None]
        slopes.log_count[:, self.drift] = slopes.half_detected[:, self.detection] = self.wander
        slopes.log_share[:, self.bend] = -LN10 * self.bends
        return slopes

    def _log_means(self, curves: Curves) -> tuple[Array, Array]:
        """Of the listed events in each bin seen, and the log odds of detection there."""
        odds = detection_odds(self.magnitudes, curves.half_detected[self.seen], curves.log_width[self.seen])
        return curves.log_count[self.seen, None] + curves.log_share + log_expit(odds), odds

    def log_posterior(self, values: Array) -> float:
        """Up to a constant. A bin of time has a negative binomial total, shared out among magnitudes."""
        if values[_NAMES.index("b_value")] <= 0.1:
            return -np.inf
        counts, log_means = self.counts[self.seen], self._log_means(self.curves(values))[0]
        totals = np.log1p(np.exp(log_means).sum(axis=1) / _BIN_SHAPE)
        fit = (counts * log_means).sum() - (counts.sum(axis=1) + _BIN_SHAPE) @ totals
        return float(fit - (((values - self.centre) / self.spread) ** 2).sum() / 2)

    def score_and_information(self, values: Array) -> tuple[Array, Array]:
        """The log posterior's gradient, and Fisher's information with the prior's added."""
        curves = self.curves(values)
        slopes, counts = self.slopes(values, curves), self.counts[self.seen]
        log_means, odds = self._log_means(curves)
        means, missed = np.exp(log_means), expit(-odds)
        # Each bin depends on four entries of the curves, so the chain rule passes through a sparse matrix.
        time, magnitude = np.indices(means.shape)
        offsets = np.cumsum([0, *map(len, curves)])
        entries = (
            np.stack([self.seen[time], self.seen[time], magnitude, self.seen[time]], axis=-1) + offsets[:4]
        )
        ones = np.ones(means.shape)
        effects = np.stack(
            [ones, -missed / np.exp(curves.log_width[self.seen, None]), ones, -missed * odds], axis=-1
        )
        starts = 4 * np.arange(means.size + 1)
        by_bin = sparse.csr_array((effects.ravel(), entries.ravel(), starts), (means.size, offsets[-1]))
        weighted = sparse.csr_array(
            ((effects * means[..., None]).ravel(), entries.ravel(), starts), by_bin.shape
        )
        by_time = sparse.csr_array(
            (weighted.data, entries.ravel(), starts[:: means.shape[1]]), (len(means), offsets[-1])
        )
        chain = np.vstack(slopes)
        pooled, totals = by_time @ chain, _BIN_SHAPE + means.sum(axis=1)
        noise = (_BIN_SHAPE + counts.sum(axis=1)) / totals
        score = ((counts - noise[:, None] * means).ravel() @ by_bin) @ chain
        information = chain.T @ ((by_bin.T @ weighted) @ chain) - pooled.T @ (pooled / totals[:, None])
        return score - (values - self.centre) / self.spread**2, information + np.diag(self.spread**-2)


def detection_odds(magnitudes: Array, half_detected: Array, log_width: Array) -> Array:
    """The log odds that an event is listed, with a last axis for the bins that start at `magnitudes`."""
    return (magnitudes + MAGNITUDE_STEP / 2 - half_detected[..., None]) / np.exp(log_width)[..., None]


def secondary_productivity(values: Array) -> Array:
    """That of a typical source other than the mainshock. The parameters are on the first axis."""
    halfway = (values[_NAMES.index("productivity")] + PRIORS["productivity"][0]) / 2
    return halfway + values[_NAMES.index("secondary")]


@dataclass(frozen=True)
class Posterior:
    """A Gaussian about the most probable parameters."""

    model: Decay
    mode: Array
    root: Array
    """The covariance is root @ root.T."""
    converged: bool

    def named(self, values: Array) -> dict[str, Array]:
        return dict(zip(_NAMES, values, strict=False))

    def completeness(self) -> tuple[Array, Array]:
        """The middle of each past bin of time, and the magnitude that was complete in it."""
        model, curves = self.model, self.model.curves(self.mode)
        middles = (model.edges[1:] + model.edges[:-1])[: model.past] / 2
        return middles, curves.complete(model.history.least)[1 : model.past + 1]

    def source_shares(self) -> tuple[Array, Array]:
        """Each source's share of the aftershocks listed so far, and of those in each coming step."""
        model, curves = self.model, self.model.curves(self.mode)
        odds = detection_odds(model.magnitudes, curves.half_detected[1:], curves.log_width[1:])
        listed = model.source_counts(self.mode) * (expit(odds) @ np.exp(curves.log_share))[:, None]
        past = listed[: model.past][model.edges[: model.past] >= 0].sum(axis=0)
        coming = listed[model.past :]
        return past / max(past.sum(), 1e-300), coming / coming.sum(axis=1, keepdims=True)


def fit_decay(history: History) -> Posterior:
    """Find the mode by Fisher scoring."""
    model = Decay(history)
    values, converged = model.centre.copy(), False
    value = model.log_posterior(values)
    for _ in range(100):
        score, information = model.score_and_information(values)
        factor = cho_factor(information)
        step = cho_solve(factor, score)
        promised = score @ step
        if converged := bool(promised < 0.01):
            break
        # Far from the mode the information is a poor guide, so no step is longer than two prior deviations.
        for length in min(1, 2 / np.abs(step / model.spread).max()) * 0.5 ** np.arange(30):
            trial = model.log_posterior(values + length * step)
            if trial >= value + 0.1 * length * promised:
                break
        else:
            break
        values, value = values + length * step, trial
    root = solve_triangular(factor[0], np.eye(len(values)))
    return Posterior(model, values, root, converged or promised < 1)
