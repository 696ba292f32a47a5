"""The forms that metadata comes in, and the errors for what cannot be used."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import structdca as sd
from structdca.labels import Features

NAMES = ["w", "x", "y", "z"]
D = pd.Series([1.0, 2.0, 5.0, 8.0], NAMES)


def members(bound):
    return {name: bound.sets[at].tolist() for at, name in enumerate(bound.set_names)}


@pytest.mark.parametrize(
    "labels",
    [
        [1, 2, 1, 2],
        [9, -3, 9, -3],
        [1, "1", 1, "1"],
        np.array(["b", "a", "b", "a"]),
        np.array([0.5, 2, 0.5, 2]),
        [True, False, True, False],
        [("a", 1), ("a", 2), ("a", 1), ("a", 2)],
        pd.Categorical(["b", "a", "b", "a"], ["a", "unused", "b"]),
        pd.Series(["b", "a", "b", "a"], dtype="category"),
        pd.Series([1, 1, 2, 2], ["y", "w", "z", "x"]),
        xr.DataArray([1, 1, 2, 2], {"gene": ["y", "w", "z", "x"]}),
        {"z": 2, "y": 1, "x": 2, "w": 1, "absent": 3},
        {3: "b", 0: "a", 1: "b", 2: "a"},
        {"a": ["w", "y"], "b": ["z", "x", "x"]},
        pd.DataFrame({"feature": ["y", "w", "z", "x"], "group": [1, 1, 2, 2]}),
        iter("abab"),
    ],
)
def test_every_form_of_labels_gives_the_same_groups(labels):
    groups = sd.Groups(labels)
    assert groups.project(D).to_dict() == {"w": 3, "x": 5, "y": 3, "z": 5}
    assert sorted(members(groups.bind(NAMES)).values()) == [[0, 2], [1, 3]]


def test_singleton_groups_change_nothing():
    assert_array_equal(sd.Groups([3, 1, 0, 2]).project(D), D)


@pytest.mark.parametrize("labels", [["a", None, "a", np.nan], {"w": "a", "y": "a", "z": None}])
def test_a_feature_with_no_label_is_a_group_of_its_own(labels):
    bound = sd.Groups(labels).bind(NAMES)
    assert members(bound) == {"a": [0, 2], "x (no group)": [1], "z (no group)": [3]}
    assert "2 features in no group" in bound.report


def test_groups_by_position_ignore_the_order_of_a_dict():
    assert members(sd.Groups({2: "a", 0: "a", 1: "b"}).bind(3)) == {"a": [0, 2], "b": [1]}


@pytest.mark.parametrize(
    "sets",
    [
        {"a": ["w", "x", "x"], "b": {"x", "y"}},
        {"a": [0, 1], "b": np.array([2, 1])},
        {"a": [" w", "x ", ""], "b": pd.Series(["x", None, "y"])},
        [("a", ["w", "x"]), ("b", ("y", "x"))],
        pd.DataFrame({"set": ["a", "b", "a", "b"], "gene": ["w", "x", "x", "y"]}),
        pd.Series({"a": ["w", "x"], "b": ["x", "y"]}),
    ],
)
def test_every_form_of_sets_gives_the_same_members(sets):
    bound = sd.Overlap(sets).bind(NAMES)
    assert members(bound) == {"a": [0, 1], "b": [1, 2]}
    assert bound.declared_sizes.tolist() == [2, 2]
    assert bound.constraint is None and not bound.ordered


def test_the_report_counts_members_sets_and_features():
    bound = sd.Overlap({"a": ["w", "x", "p"], "b": ["q"], "c": ["x"], "d": []}).bind(NAMES)
    assert (
        bound.report
        == "Matched 2 of 4 members; kept 2 sets and dropped 2 with no match; 2 features in no set."
    )
    assert bound.declared_sizes.tolist() == [3, 1]


def test_two_sets_with_one_name_are_both_kept():
    with pytest.warns(sd.StructDCAWarning, match="share the name 'a'"):
        structure = sd.Overlap([("a", [0]), ("a", [1]), ("a (2)", [2])])
    assert members(structure.bind(3)) == {"a": [0], "a (3)": [1], "a (2)": [2]}


@pytest.mark.parametrize("columns", [["7157", "2", "672"], [7157, 2, 672]])
@pytest.mark.parametrize("ids", [[2, 672, 0], ["2", "672", "0"], [2.0, 672.0, 0.0, np.nan]])
def test_entrez_ids_match_as_numbers_or_text_and_are_not_positions(columns, ids):
    assert members(sd.Overlap({"a": ids}).bind(columns)) == {"a": [1, 2]}


def test_letter_case_is_ignored_only_where_that_is_unambiguous():
    with pytest.warns(sd.StructDCAWarning, match="'TP53' as 'Tp53'"):
        bound = sd.Overlap({"a": ["TP53", "MYC"], "b": ["myc", "Tp53", "TP53"]}).bind(["Tp53", "Myc", "myc"])
    assert members(bound) == {"a": [0], "b": [0, 2]}
    assert "1 by ignoring letter case" in bound.report


@pytest.mark.parametrize(
    "score",
    [
        [3, 1, 2, 2],
        [np.inf, -np.inf, 0, 0],
        np.array([3, 1, 2, 2], np.uint8),
        np.array([3, 1, 2, 2]) + 2**60,
        pd.Series([3, 1, 2, 2], dtype="Int64"),
        pd.Series([2, 2, 1, 3, 9], ["z", "y", "x", "w", "absent"]),
        {"z": 2, "y": 2, "x": 1, "w": 3},
        {3: 2, 2: 2, 1: 1, 0: 3},
        xr.DataArray([2, 2, 1, 3], {"gene": ["z", "y", "x", "w"]}),
        pd.to_datetime(["2003", "2001", "2002", "2002"]),
        pd.Series(pd.to_datetime(["2003", "2001", "2002", "2002"], utc=True)),
        pd.Categorical(["high", "low", "mid", "mid"], ["low", "mid", "high"], ordered=True),
        pd.Series(pd.Categorical(["high", "low", "mid", "mid"], ["low", "mid", "high"], ordered=True), NAMES)[
            ::-1
        ],
    ],
)
def test_every_form_of_score_gives_the_same_order(score):
    assert sd.Monotone(score).bind(NAMES).constraint.block.tolist() == [2, 0, 1, 1]


def test_a_gridded_score_is_matched_by_its_coordinates():
    score = xr.DataArray([[1, 2, np.nan], [4, 3, 0]], {"y": [0, 1], "x": [5, 6, 7]})
    shuffled = score.transpose().isel(x=[2, 0, 1])
    order = sd.Monotone(shuffled).bind(Features.from_grid(score.notnull())).constraint
    assert order.block.tolist() == [1, 2, 4, 3, 0]


def test_an_absent_node_passes_the_order_on():
    structure = sd.PartialOrder(nx.DiGraph([("z", "gone"), ("gone", "lost"), ("lost", "w")]))
    assert_allclose(structure.project(D), [4.5, 2, 5, 4.5])
    assert structure.bind(NAMES).report == "Matched 2 of 4 nodes; 2 features outside the graph."


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: sd.Groups([1, 2]).bind(3), "2 values, but there are 3"),
        (lambda: sd.Groups([None, None]).bind(2), "every label is missing"),
        (lambda: sd.Groups({"a": ["w", "x"], "b": ["x"]}).bind(NAMES), "'x' in more than one group"),
        (lambda: sd.Groups(pd.Series([1, 1, 2, 2], [3, 0, 2, 1])).bind(NAMES), "shuffled index"),
        (lambda: sd.Groups([[0, 1], [2]]), "not lists"),
        (lambda: sd.Groups(3), "a label per feature"),
        (lambda: sd.Groups({"w": 1, "x": 1}).bind(2), "features have no names"),
        (
            lambda: sd.Overlap({"a": ["p", "q"]}).bind(NAMES),
            "members are 'p', 'q'; the features are 'w', 'x'",
        ),
        (lambda: sd.Overlap({"a": [0, 1]}).bind(["7157", "672"]), "no member matches"),
        (lambda: sd.Overlap({"a": ["w"]}).bind(["w", "x", "x"]), "repeats the names 'x'"),
        (lambda: sd.Overlap({"a": [0, 4]}).bind(4), r"position 4 \(0-based\), but there are 4"),
        (lambda: sd.Overlap({"a": [0, 4]}).bind(NAMES), "no member matches"),
        (lambda: sd.Overlap({"a": [-1]}).bind(4), "position -1"),
        (lambda: sd.Overlap({"a": "w"}), "not a list of members"),
        (lambda: sd.Overlap({"a": np.array([True, False])}), "True or False"),
        (lambda: sd.Overlap({}), "at least one set"),
        (lambda: sd.Overlap("sets.gmt"), "read_gmt"),
        (lambda: sd.Overlap({"a": [0]}, rule="deeper"), "'union', 'deeper-stronger'"),
        (lambda: sd.Overlap({"a": [0]}, depth="size"), "'inclusion', 'count'"),
        (lambda: sd.Overlap({"a": [0]}).project([1.0]), "cannot be projected"),
        (lambda: sd.Groups([1]) & sd.Overlap({"a": [0]}), "cannot be intersected"),
        (lambda: sd.Monotone([1, np.nan, None]).bind(3), r"NaN at position 1 \(0-based\) and 1 more"),
        (lambda: sd.Monotone([1, 2, np.nan, 3]).bind(NAMES), "NaN at 'y'"),
        (lambda: sd.Monotone(np.ma.masked_equal([1, -9], -9)).bind(2), "NaN at position 1"),
        (lambda: sd.Monotone(["near", "far"]).bind(2), "must hold numbers"),
        (lambda: sd.Monotone([1, 2]).bind(3), "2 values, but there are 3"),
        (lambda: sd.Monotone({"w": 1, "x": 2}).bind(2), "features have no names"),
        (lambda: sd.Monotone(D[:3]).bind(NAMES), "lacks 'z'"),
        (lambda: sd.Monotone([1], increasing="no"), "True or False"),
        (lambda: sd.Monotone([1, 2]).project([1, np.nan]), "d is NaN or infinite at position 1"),
        (
            lambda: sd.PartialOrder([("s", "a"), ("a", "b"), ("b", "c"), ("c", "a")]),
            "'a' -> 'b' -> 'c' -> 'a'",
        ),
        (lambda: sd.PartialOrder([(0, 1), (1, 1)]), "cycle, 1 -> 1"),
        (lambda: sd.PartialOrder(nx.path_graph(3)), "directed"),
        (lambda: sd.PartialOrder(np.eye(3)), "pairs"),
        (
            lambda: sd.PartialOrder(pd.DataFrame({"u": ["a", None], "v": ["b", "c"]}, dtype="string")),
            "missing end",
        ),
        (lambda: sd.GridOrder((2, 3)).bind(5), "6 cells, but there are 5"),
        (lambda: sd.GridOrder((10**6, 10**6)).bind(5), "there are 5"),
        (lambda: sd.GridOrder((2, 3)).project(xr.DataArray(np.ones((3, 2)))), r"grid has \(3, 2\)"),
        (lambda: sd.GridOrder((2, 3)).project(np.ones((3, 2))), r"grid has \(3, 2\)"),
        (lambda: sd.GridOrder((2, 0)), "positive integers"),
    ],
)
def test_bad_input_is_refused_with_its_cause(action, message):
    with pytest.raises(sd.InputError, match=message):
        action()
