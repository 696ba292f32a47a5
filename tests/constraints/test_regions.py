"""The regions of overlapping sets, their graph and its picture."""

import itertools

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import structdca as sd
from structdca.constraints import overlap


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def random_sets(seed, n_sets=7, count=120):
    inside = np.random.default_rng(seed).random((n_sets, count)) < 0.35
    return {f"s{at}": np.flatnonzero(row).tolist() for at, row in enumerate(inside)}


@pytest.mark.parametrize("seed", range(4))
def test_the_graph_holds_the_covers_of_strict_inclusion(seed):
    sets = random_sets(seed)
    sets |= {"twin": sets["s0"], "nested": sets["s1"][::2]}
    holders = [frozenset(name for name in sets if feature in sets[name]) for feature in range(120)]
    full = nx.DiGraph((a, b) for a, b in itertools.permutations(set(holders), 2) if a and a < b)
    graph = sd.Overlap(sets).graph(120)
    region = {node: frozenset(names) for node, names in graph.nodes("sets")}
    assert {(region[u], region[v]) for u, v in graph.edges} == set(nx.transitive_reduction(full).edges)
    found = {feature: region[node] for node, features in graph.nodes("features") for feature in features}
    assert found == {feature: names for feature, names in enumerate(holders) if names}


def test_regions_are_listed_for_the_columns_of_x():
    X = pd.DataFrame(columns=["x", "y", "z", "outside"])
    table = sd.Overlap({"a": ["x", "y", "z"], "b": ["y", "absent"]}).regions(X)
    assert table.to_numpy().tolist() == [[("a",), 1, 2, ("x", "z")], [("a", "b"), 2, 1, ("y",)]]


@pytest.mark.parametrize("depth", ["inclusion", "count"])
def test_features_in_no_set_share_a_free_precision(depth):
    structure = sd.Overlap({"a": [0, 1], "b": [1]}, "deeper-stronger", depth)
    assert structure.project([3, 1, 10, 30]).tolist() == [2, 2, 20, 20]
    assert structure.project([30, 10, 1, 3]).tolist() == [20, 20, 2, 2]


def test_a_huge_graph_is_refused(monkeypatch):
    monkeypatch.setattr(overlap, "MOST_GRAPH_EDGES", 10)
    with pytest.raises(sd.TooLargeError, match="limit is 10"):
        sd.Overlap(random_sets(0), depth="count").graph()


def test_reactome_on_leukemia(data_dir):
    folder = data_dir / "bio" / "leukemia"
    X = pd.read_csv(folder / "X.csv.gz", index_col=0, nrows=1)
    graph = sd.Overlap(sd.read_gmt(folder / "reactome.gmt")).graph(X)
    assert (len(graph), graph.number_of_edges()) == (3242, 7693)


def test_the_plot_draws_every_region_and_edge_and_keeps_names_as_text():
    figure = sd.Overlap({r"$\oops$": [0, 1, 2], "b": [2, 3]}).plot()
    figure.canvas.draw()
    labels = {text.get_text() for text in figure.axes[0].texts}
    assert labels == {"$\\oops$\n2 features", "b\n1 feature", "b ∩ $\\oops$\n1 feature"}
    assert len(figure.axes[0].patches) == 3 + 2


@pytest.mark.parametrize("depth", ["inclusion", "count"])
def test_a_large_plot_is_trimmed_and_says_so(depth):
    structure = sd.Overlap(random_sets(0), depth=depth)
    ax = structure.plot(most=12).axes[0]
    assert len({text.get_position() for text in ax.texts}) == 12
    assert f"12 large regions out of {len(structure.regions())}" in ax.get_title()
    with pytest.raises(sd.InputError, match="most= must be from 1 to 200"):
        structure.plot(most=5000)


def test_disjoint_sets_plot_on_given_axes():
    figure, ax = plt.subplots()
    assert sd.Overlap({"a": [0], "b": [1]}).plot(ax=ax) is figure
    assert len(ax.patches) == 2
