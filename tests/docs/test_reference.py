"""Every public name is in the reference, with typed parameters, its result, its errors and an example."""

import inspect
import re
from pathlib import Path

import pytest

import structdca as sd

FIT_METHODS = [name for name, _ in inspect.getmembers(sd.Fit, inspect.isfunction) if not name.startswith("_")]
PUBLIC = {name: getattr(sd, name) for name in sd.__all__}
PUBLIC |= {f"Fit.{name}": getattr(sd.Fit, name) for name in FIT_METHODS}
# The package builds these, or a user subclasses them, so they have no constructor to describe.
NEVER_CALLED = {"DCPrior", "Dataset", "Fit", "Fits", "Likelihood", "RowLikelihood", "Structure"}
# An estimator checks its options only when it is fitted.
NEVER_RAISE = {"DCAClassifier", "DCARegressor", "Fit.to_xarray"}


def sections(thing):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def is_typed(annotation):
    return annotation is not inspect.Parameter.empty and str(annotation).removeprefix("typing.") != "Any"


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_and_the_types_are_complete(name):
    thing = PUBLIC[name]
    found = sections(thing)
    assert ">>>" in found.get("Examples", "")
    if name in NEVER_CALLED or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    signature = inspect.signature(thing)
    parameters = {key: value for key, value in signature.parameters.items() if key != "self"}
    headings = re.findall(r"^(\S[^:\n]*)", found.get("Parameters", ""), re.MULTILINE)
    assert set(parameters) <= set(re.findall(r"\w+", " ".join(headings)))
    assert [value.name for value in parameters.values() if not is_typed(value.annotation)] == []
    assert "Raises" in found or name in NEVER_RAISE
    if not inspect.isclass(thing):
        assert is_typed(signature.return_annotation)
        assert "Returns" in found or str(signature.return_annotation) == "None"


def test_every_property_of_a_fit_is_typed_and_described():
    for name, member in inspect.getmembers(sd.Fit, inspect.isdatadescriptor):
        if not name.startswith("_"):
            assert member.__doc__ and is_typed(inspect.signature(member.fget).return_annotation), name


def test_the_reference_lists_every_name():
    pages = (Path(__file__).parents[2] / "docs/reference").glob("*.md")
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    assert sorted(re.findall(r"^::: structdca\.(\w+)$", text, re.MULTILINE)) == sd.__all__
