"""From a fit and some options to a model, its chains and a labelled result."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from structdca.engine.sampling import (
    HIGHEST_R_HAT,
    LOWEST_ESS,
    PILOT_DRAWS,
    Model,
    Thresholds,
    changes_no_draw,
    find_covers,
    sample,
)
from structdca.errors import ConvergenceWarning, InputError, TooLargeError, listing, warn
from structdca.inclusion.candidates import Candidates
from structdca.inclusion.progress import metering
from structdca.inclusion.result import Inclusion
from structdca.inputs.options import positive, probability, whole

if TYPE_CHECKING:
    from structdca._types import ArrayLike, Seed
    from structdca.results.fit import Fit

_FEWEST_DRAWS, _MOST_DRAWS = 10, 10**6
_MOST_SLABS = 100


def sample_inclusion(
    fit: Fit,
    seed: Seed = None,
    *,
    level: float = 0.95,
    min_purity: float = 0.5,
    min_probability: float = 0.7,
    chains: int = 4,
    draws: int | None = None,
    prior_odds: float | None = None,
    slab_variances: ArrayLike | None = None,
    slab_weights: ArrayLike | None = None,
    background_variance: float | None = None,
    progress: bool | None = None,
) -> Inclusion:
    """Sample which features, groups or sets are in the model. `Fit.inclusion` calls this.

    Variances are in the units of `1 / fit.precision`: on the working scale, and relative to the noise.

    Parameters
    ----------
    fit : Fit
        A fit of any family, with no structure, with groups, or with sets under the union rule.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result.
    level : float
        The probability that a credible set holds its effect, given that there is one.
    min_purity : float
        The lowest absolute correlation allowed between two members of a credible set.
    min_probability : float
        The lowest probability, outright, that a credible set holds an effect.
    chains : int
        How many chains to run. Each starts at the fit.
    draws : int, optional
        The draws to keep from each chain. By default it depends on the problem and on the diagnostics.
    prior_odds : float, optional
        The prior odds that a candidate is included. By default, one over the number of candidates, and
        k / 10 times that after a fit that selects k > 10.
    slab_variances : float or array, optional
        The variance that inclusion adds to a coefficient: one value, or several to average over.
    slab_weights : array, optional
        Their prior probabilities. By default they are proportional to 1 / sqrt(variance).
    background_variance : float, optional
        The variance of every coefficient, included or not. The default is the fit's. Among single
        features it is 0 if the fit learned it and the data do better without it.
    progress : bool, optional
        Whether to count the draws on stderr. By default a terminal gets the count, and elsewhere a run that
        will take over a minute gets an early warning.

    Returns
    -------
    Inclusion
        The probabilities, the credible sets and the chains' diagnostics.

    Raises
    ------
    InputError
        If an option is out of range, the fit has an order or is of a grid, or it was saved without its data.
    TooLargeError
        Past 1,000 candidates in the model at once, or 1,000,000 draws.

    Examples
    --------
    >>> import structdca as sd
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(100, 50))
    >>> X[:, 8] = X[:, 7]
    >>> result = sd.fit(X, 2 * X[:, 7] + random.normal(size=100)).inclusion(seed=0)
    >>> result.probability[[7, 8]].round(1).tolist()
    [0.5, 0.5]
    >>> [sorted(members) for members in result.credible_sets["members"]]
    [[7, 8]]
    """
    candidates = Candidates(fit)
    level = probability(level, "level")
    if not (isinstance(min_purity, Real) and 0 <= float(min_purity) <= 1):
        raise InputError(f"min_purity= must be a number from 0 to 1, not {min_purity!r}.")
    wanted = Thresholds(level, probability(min_probability, "min_probability"), float(min_purity))
    chains, draws = whole(chains, "chains") or 4, whole(draws, "draws")
    if draws is not None and draws < _FEWEST_DRAWS:
        raise InputError(f"draws= must be at least {_FEWEST_DRAWS}, not {draws}.")
    if chains * (draws or 1000) > _MOST_DRAWS:
        raise TooLargeError(f"inclusion() keeps at most {_MOST_DRAWS:,} draws. Lower chains= or draws=.")
    randoms = _generators(seed, chains)

    slabs = _numbers(slab_variances, "slab_variances")
    slabs = candidates.default_slabs() if slabs is None else slabs
    background = positive(background_variance, "background_variance", or_zero=True)
    model = Model(
        positive(prior_odds, "prior_odds") or candidates.default_odds(),
        slabs,
        _weights(slab_weights, slabs),
        candidates.default_background() if background is None else background,
    )
    source = "the fit's" if background is None else "as given"
    learned = background is None and fit.estimate.prior == "sparse"
    if learned and changes_no_draw(candidates.problem, model.background):
        model, source, learned = replace(model, background=0.0), "the fit's is negligible", False

    try:
        with metering(progress) as meter:
            start, features = candidates.start(model), None
            # Groups and sets always keep it: a large one mimics a background, and would take its place.
            if learned and candidates.sets is None:
                meter.expect(2 * sum(PILOT_DRAWS))
                model, features = candidates.weigh_background(model, start, meter)
                source = source if model.background else "the data do better without the fit's"
            found = sample(candidates.sampler(model, start, features), model, start, randoms, draws, meter)
    except np.linalg.LinAlgError as error:
        raise InputError(
            "A factorisation ran out of digits. Lower slab_variances= or background_variance=, "
            "or fit with standardize=True."
        ) from error
    modes = candidates.modes if candidates.finds_modes(model, start) else None
    design = (modes or candidates.problem).design
    covers = find_covers(found.draws, found.probability, design, candidates.sets, wanted)
    sets = candidates.named_sets
    names = None if sets is None or fit.structure is None else list(fit.structure.set_names)
    at_fit = fit.family != "gaussian" and modes is None
    result = Inclusion(
        found, model, covers, level, fit.features, sets, names, candidates.fitted > 0, source, at_fit
    )
    if sets is not None and len(singles := fit.selected_singles):
        warn(
            f"The fit selected {listing(singles)} apart from any set, but inclusion() weighs only the sets. "
            "A set may owe its probability to such a feature: to rule that out, make it a covariate."
        )
    if not found.converged:
        warn(
            f"The chains of inclusion() may not have converged: R-hat is up to {found.r_hat.max():.3g} "
            f"(wanted: {HIGHEST_R_HAT} or less), and the effective sample size is down to "
            f"{found.ess.min():.0f} (wanted: {LOWEST_ESS} or more). Raise draws= above {result.draws:,}.",
            ConvergenceWarning,
        )
    return result


def _generators(seed: Seed, count: int) -> list[np.random.Generator]:
    if isinstance(seed, float) and seed.is_integer():
        seed = int(seed)
    try:
        return [np.random.default_rng(key) for key in np.random.default_rng(seed).integers(2**63, size=count)]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"seed= must be a whole number of at least 0, or a generator, not {seed!r}."
        ) from error


def _numbers(values: ArrayLike | None, name: str) -> np.ndarray | None:
    if values is None:
        return None
    try:
        numbers = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if (
        numbers.ndim > 1
        or not 0 < len(numbers) <= _MOST_SLABS
        or not (np.isfinite(numbers) & (numbers > 0)).all()
    ):
        raise InputError(f"{name}= must be 1 to {_MOST_SLABS} finite numbers above 0, not {values!r}.")
    return numbers


def _weights(values: ArrayLike | None, slabs: np.ndarray) -> np.ndarray:
    weights = _numbers(values, "slab_weights")
    if weights is None:
        weights = 1 / np.sqrt(slabs)
    if len(weights) != len(slabs):
        raise InputError(
            f"slab_weights= has {len(weights)} values, but there are {len(slabs)} slab variances."
        )
    return weights / weights.sum()
