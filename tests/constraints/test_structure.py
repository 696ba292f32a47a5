"""Intersections, users' own structures, copying and saving."""

import copy
import pickle
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import structdca as sd
from structdca.constraints import BoundStructure, as_structure, custom

SETS = {"a": [0, 1, 2], ("b", 2): [2, 3], 3: [3, 2, 4]}
VALUES = np.array([6.0, 1.0, 3.0, 9.0, 2.0, 4.0])
EXAMPLES = {
    "Groups(6 features in 3 groups)": sd.Groups([1, "1", 1, "é", "é", 1]),
    "Overlap(3 sets, rule='union')": sd.Overlap(SETS),
    "Overlap(3 sets, rule='deeper-weaker')": sd.Overlap(SETS, "deeper-weaker"),
    "Overlap(3 sets, rule='deeper-weaker', depth='count')": sd.Overlap(SETS, "deeper-weaker", "count"),
    "Monotone(6 scores, increasing=False)": sd.Monotone(iter([1, 2, 2, 3, 5, 4]), increasing=False),
    "PartialOrder(3 nodes, 2 edges)": sd.PartialOrder([(0, 1), (0, 4)]),
    "Groups(6 features in 5 groups) & GridOrder((2, 3))": sd.Groups([0, 0, 1, 2, 3, 4])
    & sd.GridOrder((2, 3)),
}


def behaviour(bound):
    pooled = bound.constraint and bound.constraint.pool(VALUES, VALUES).tolist()
    sets = bound.sets and (
        bound.sets.starts.tolist(),
        bound.sets.members.tolist(),
        list(bound.declared_sizes),
    )
    return pooled, sets, list(bound.set_names), bound.ordered, bound.report, bound.description


@pytest.mark.parametrize(("text", "structure"), EXAMPLES.items(), ids=list(EXAMPLES))
def test_structures_survive_copying_and_saving(text, structure, tmp_path):
    assert repr(structure) == text
    bound = structure.bind(6)
    for twin in (
        clone(structure, safe=False),
        copy.deepcopy(structure),
        pickle.loads(pickle.dumps(structure)),
    ):
        assert behaviour(twin.bind(6)) == behaviour(bound)
    np.savez(tmp_path / "saved.npz", **bound.to_arrays())
    with np.load(tmp_path / "saved.npz", allow_pickle=False) as arrays:
        assert behaviour(BoundStructure.from_arrays(arrays)) == behaviour(bound)
    assert behaviour(pickle.loads(pickle.dumps(bound))) == behaviour(bound)


@pytest.mark.parametrize(
    "damage", [{"edges": [[0, 99]]}, {"block": [0, -1]}, {"block": [0, 5]}, {"about": ["x"]}]
)
def test_a_damaged_saved_structure_is_refused(damage):
    with pytest.raises(sd.InputError, match="damaged"):
        BoundStructure.from_arrays(sd.GridOrder((2, 3)).bind(6).to_arrays() | damage)


def test_a_cycle_made_by_an_intersection_becomes_one_block():
    bound = (sd.Groups(list("abacd")) & sd.Monotone(range(5))).bind(5)
    assert bound.constraint.block.tolist() == [0, 0, 0, 1, 2]
    assert bound.constraint.is_chain and bound.ordered
    assert list(bound.set_names) == list("abcd")


@pytest.mark.parametrize(
    ("structure", "expected"),
    [
        (sd.Groups(list("aabc")) & sd.Groups([0, 1, 1, 2]), {"a + b": [0, 1, 2], "c": [3]}),
        (sd.Overlap({"a": [0, 1], "b": [3]}, "deeper-weaker"), {"a": [0, 1], "b": [3], "(no set)": [2]}),
        (sd.Monotone([7, 7, 7, 7]), {"block 0": [0, 1, 2, 3]}),
    ],
)
def test_without_an_inequality_the_sets_are_the_blocks(structure, expected):
    bound = structure.bind(4)
    assert not bound.ordered
    assert {name: bound.sets[at].tolist() for at, name in enumerate(bound.set_names)} == expected
    assert_array_equal(
        bound.constraint.block[bound.sets.members], np.repeat(range(len(expected)), bound.sets.sizes)
    )


def test_as_structure_reads_what_has_one_meaning():
    assert isinstance(as_structure(nx.DiGraph([(0, 1)])), sd.PartialOrder)
    assert as_structure(SETS).rule == "union"
    assert_array_equal(as_structure(None).project(VALUES), VALUES)
    assert_allclose(as_structure([sd.Monotone(VALUES), sd.Monotone(-VALUES)]).project(VALUES), VALUES.mean())
    for value, message in (
        ([1, 2, 1], "Wrap it"),
        (sd.Groups, "Call it"),
        (SimpleNamespace(project=abs), "both"),
    ):
        with pytest.raises(sd.InputError, match=message):
            as_structure(value)


def test_any_object_with_the_two_methods_is_a_structure():
    flat = SimpleNamespace(
        project=lambda d: np.full(len(d), d.mean()),
        pool=lambda v, w: np.full(len(v), np.average(v, weights=w)),
    )
    bound = (flat & sd.GridOrder(6)).bind(6)
    assert_allclose(bound.constraint.pool(VALUES), VALUES.mean())
    with pytest.raises(sd.InputError, match="saved fit does not hold"):
        BoundStructure.from_arrays(bound.to_arrays()).constraint.pool(VALUES)


def test_a_structure_can_be_built_from_the_names():
    class ByPrefix(sd.Structure):
        def bind(self, features):
            return sd.Groups([name[0] for name in features.names]).bind(features)

    assert ByPrefix().project({"a1": 1, "b1": 5, "a2": 3}).to_dict() == {"a1": 2, "b1": 5, "a2": 2}


def test_faulty_custom_structures_are_named(monkeypatch):
    class Empty(sd.Structure):
        pass

    with pytest.raises(sd.InputError, match="Empty must define both"):
        Empty().project(VALUES)
    with pytest.raises(sd.InputError, match=r"project must return 6 finite numbers.*shape \(5,\)"):
        as_structure(SimpleNamespace(project=np.diff, pool=np.add)).project(VALUES)
    monkeypatch.setattr(custom, "_MOST_SWEEPS", 20)
    with pytest.warns(sd.ConvergenceWarning, match="did not settle"):
        (SimpleNamespace(project=lambda d: -np.arange(6), pool=np.add) & sd.GridOrder(6)).project(VALUES)
