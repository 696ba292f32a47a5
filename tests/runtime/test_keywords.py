"""The types of keywords that are passed on are those of the function that receives them."""

import inspect

import pytest

import structdca as sd
from structdca import _keywords
from structdca.inclusion import sample_inclusion

# The function that passes keywords on, the one that takes them, and those that it does not offer.
ROUTES = [
    (sd.fit_many, sd.fit, {"y"}),
    (sd.fit_slices, sd.fit_grid, set()),
    (sd.Fits.predict, sd.Fit.predict, {"interval"}),
    (sd.Fit.inclusion, sample_inclusion, {"fit"}),
    (sd.forecast, sd.grid_events, {"end", "max_magnitude", "weight"}),
    (sd.backtest, sd.grid_events, {"weight"}),
]


@pytest.mark.parametrize(("outer", "inner", "withheld"), ROUTES, ids=[row[0].__qualname__ for row in ROUTES])
def test_the_keywords_equal_the_signature(outer, inner, withheld):
    *own, rest = inspect.signature(outer).parameters.values()
    assert rest.kind is rest.VAR_KEYWORD
    keywords = getattr(_keywords, rest.annotation.removeprefix("Unpack[").removesuffix("]"))
    taken = withheld | {parameter.name for parameter in own}
    parameters = inspect.signature(inner).parameters
    expected = {name: each.annotation for name, each in parameters.items() if name not in taken}
    assert {name: kind.__forward_arg__ for name, kind in keywords.__annotations__.items()} == expected
    assert not keywords.__required_keys__
