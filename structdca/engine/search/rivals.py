"""Predict from every selection that would do about as well, where there are several with nothing in common.

Among thousands of genes, many small sets each separate a few dozen samples. The one that is selected owes its
lead to chance, and errs with confidence on new rows. Together they seldom do.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from math import erfc

import numpy as np

from structdca.engine.search.driver import ROUGH, TOLERANCE, Point
from structdca.engine.search.glm import GlmModel
from structdca.engine.search.glm_mode import GlmPosterior, Selection, State
from structdca.engine.search.selection import Part

# Each costs a search.
_MOST_RIVALS = 7
# A rival with less than this would hardly move a pooled prediction.
_LEAST_ODDS = 0.05
_UNAFFORDABLE = 1e9


def pool_rivals(model: GlmModel, parts: list[Part]) -> list[Part]:
    """The same parts, but that the first one's share goes to its pool with any rivals."""
    first, modes = parts[0], model.modes
    if not len(first.point.active):
        return parts
    found = [first.point.mode.chosen]
    best = modes.settle(_from_null(modes, found[0], 0.0), ROUGH)
    empty = modes.settle(modes.state(model.emptied(first.point).mode.chosen, 0.0), ROUGH)
    lead, odds = empty.objective - best.objective, [1.0]
    while len(found) <= _MOST_RIVALS:
        rival = _search_without(model, np.hstack([chosen.names for chosen in found]), empty)
        gain = empty.objective - rival.loss
        gap = lead - model.price.total(best.chosen.names) - gain + model.price.total(rival.active)
        # Twice the chance that it would win on another sample, where a gain g varies by about √(2g).
        chance = erfc(gap / np.sqrt(4 * max(lead + gain, 1)))
        if not len(rival.active) or chance < _LEAST_ODDS:
            break
        found.append(rival.mode.chosen)
        odds.append(chance)
    if len(found) == 1:
        return parts

    # The Gaussian prior with the variances of the mixture of theirs.
    scaled = (
        replace(chosen, slabs=chosen.slabs * own / sum(odds)) for chosen, own in zip(found, odds, strict=True)
    )
    chosen = reduce(Selection.plus, scaled)
    # The rivals are settled only roughly, so the later digits of these are noise.
    chosen = replace(chosen, slabs=np.exp(np.log(chosen.slabs).round(2)))
    state = modes.mode(_from_null(modes, chosen, first.point.mode.background_variance), TOLERANCE)
    slabs = np.zeros(len(model.sets))
    slabs[chosen.names] = chosen.slabs
    pooled = first._replace(point=Point(first.point.background_variance, slabs, np.nan, state), is_pool=True)
    return [first._replace(share=0.0), pooled, *parts[1:]]


def _from_null(modes: GlmPosterior, chosen: Selection, background_variance: float) -> State:
    """A start that does not depend on how the columns were centred."""
    return modes.state(replace(chosen, coefficients=0 * chosen.coefficients), background_variance)


def _search_without(model: GlmModel, barred: np.ndarray, empty: State) -> Point:
    """A plain descent. A rival need not be the best of its kind."""
    model = model.with_background()
    point = Point(model.settings.background_variance, np.zeros(len(model.sets)), empty.objective, empty)
    while True:
        prices = model.price.next(point.active)
        prices[barred] = _UNAFFORDABLE
        if (moved := model.improve(point, prices)) is point:
            return point
        point = moved
