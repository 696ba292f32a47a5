"""Projections: agreement with a general QP solver, speed against it, and the cost of building structures.

python benchmarks/projections.py [agreement] [reactome] [grid] [gene_ontology] [chain]
"""

import itertools
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from harness import data_folder, peak_megabytes, report, run_cases, seconds
from scipy.optimize import lsq_linear

import structdca as sd


def solve_qp(values, weights, edges, solver="CLARABEL", **options):
    """The weighted fit with x[u] <= x[v] on each edge, and the solver's time without cvxpy's own."""
    import cvxpy as cp

    scale = np.abs(values).max()
    x = cp.Variable(len(values))
    loss = (weights / weights.mean()) @ cp.square(x) - 2 * (weights / weights.mean() * values / scale) @ x
    problem = cp.Problem(cp.Minimize(loss), [x[edges[:, 0]] <= x[edges[:, 1]]])
    problem.solve(solver, **options)
    return x.value * scale, problem.solver_stats.solve_time


def solve_dual(values, weights, edges):
    """The same QP by an active-set method, since cvxpy's solvers blur the smallest entries."""
    identity, root = np.eye(len(values)), np.sqrt(weights)
    differences = identity[:, edges[:, 0]] - identity[:, edges[:, 1]]
    dual = lsq_linear(differences / root[:, None], root * values, (0, np.inf), "bvls", tol=1e-15)
    return values - differences @ dual.x / weights


def random_structures(rng, count=36):
    """Structures, each with its definition: whether d[i] <= d[j] is required."""
    labels, score = rng.integers(0, 12, count), rng.integers(0, 15, count)
    dag = np.triu(rng.random((count, count)) < rng.uniform(0.03, 0.3), 1)
    cells = list(np.ndindex(6, 6))
    inside = rng.random((5, count)) < 0.4
    inside[0] |= ~inside.any(axis=0)
    sets = {name: np.flatnonzero(row) for name, row in enumerate(inside)}
    within = (inside[:, :, None] <= inside[:, None, :]).all(axis=0)
    fewer = np.less.outer(inside.sum(axis=0), inside.sum(axis=0)) | (within & within.T)
    yield sd.Groups(labels), np.equal.outer(labels, labels)
    yield sd.Monotone(score), np.less_equal.outer(score, score)
    yield sd.PartialOrder(np.argwhere(dag)), dag
    yield sd.GridOrder((6, 6)), np.array([[a <= c and b <= d for c, d in cells] for a, b in cells])
    yield sd.Overlap(sets, "deeper-stronger"), within
    yield sd.Overlap(sets, "deeper-weaker"), within.T
    yield sd.Overlap(sets, "deeper-stronger", depth="count"), fewer
    yield sd.Groups(labels) & sd.PartialOrder(np.argwhere(dag)), dag | np.equal.outer(labels, labels)


def agreement():
    in_norm, in_entry = [], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        for structure, below in random_structures(rng):
            count, edges = len(below), np.argwhere(below & ~np.eye(len(below), dtype=bool))
            values, weights = 10 ** rng.uniform(-4, 4, count), 10 ** rng.uniform(-1, 1, count)
            values = rng.choice(values[:6], count) if seed % 2 else values
            pooled = structure.bind(count).constraint.pool(values, weights)
            for ours, problem in (
                (structure.project(values), (values, np.ones(count), edges)),
                (pooled, (values, weights, edges[:, ::-1])),
            ):
                theirs = solve_qp(*problem, "OSQP", eps_abs=1e-10, eps_rel=1e-10, max_iter=1_000_000)[0]
                in_norm.append(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
                theirs, (low, high) = solve_dual(*problem), problem[2].T
                # BVLS now and then stops at a point that breaks the constraints, which settles nothing.
                if (theirs[low] / theirs[high]).max() <= 1 + 1e-6:
                    in_entry.append(np.abs(ours / theirs - 1).max())
    detail = f"worst of {len(in_norm)} cases"
    report("relative difference from cvxpy (OSQP), in norm", max(in_norm), at_most=1e-6, detail=detail)
    detail = f"worst of the {len(in_entry)} cases where its answer is feasible"
    report("relative difference from SciPy's BVLS, in any entry", max(in_entry), at_most=1e-6, detail=detail)


def race(name, order):
    """The QP solvers get the reduced problem, over blocks and covering edges, at their default accuracy."""
    rng, count = np.random.default_rng(0), len(order.block)
    inputs = {
        "1e-4 to 1e4": 10 ** rng.uniform(-4, 4, count),
        "noisy trend": 5 + 3 * order.block / order.n_blocks + rng.normal(size=count),
    }
    for kind, values in inputs.items():
        ours = seconds(partial(order.project, values), repeats=15)
        problem = (np.bincount(order.block, values) / order.sizes, order.sizes, order.edges)
        for solver in ("CLARABEL", "OSQP"):
            runs = [solve_qp(*problem, solver) for _ in range(3)]
            theirs = np.median([time for _, time in runs])
            gap = np.abs(runs[0][0][order.block] - order.project(values)).max() / values.max()
            detail = f"{ours * 1e3:.1f} ms against {theirs * 1e3:.0f} ms; they differ by {gap:.0e}"
            report(f"{name}, {kind}: times faster than {solver}", theirs / ours, at_least=20, detail=detail)


def reactome():
    folder = data_folder() / "bio" / "leukemia"
    genes = pd.read_csv(folder / "X.csv.gz", index_col=0, nrows=1).columns
    structure = sd.Overlap(sd.read_gmt(folder / "reactome.gmt"), "deeper-stronger")
    graph = structure.graph(genes)
    report("Reactome regions", len(graph), detail=f"{graph.number_of_edges():,} covering edges")
    race("Reactome", structure.bind(genes).constraint)


def grid():
    race("100 x 100 grid", sd.GridOrder((100, 100)).bind(10_000).constraint)


def gene_ontology_inputs():
    """The GO sets, and 20,000 genes: all of their members, filled up with genes that are in no set."""
    sets = sd.read_gmt(data_folder() / "bio" / "gmt" / "enrichr.GO_Biological_Process_2021.gmt")
    genes = list(dict.fromkeys(itertools.chain(*sets.values())))
    return sets, genes + [f"unlisted{at}" for at in range(20_000 - len(genes))]


def gene_ontology():
    sets, genes = gene_ontology_inputs()
    for options in (("union",), ("deeper-stronger",), ("deeper-stronger", "count")):
        code = "from projections import *; sets, genes = gene_ontology_inputs(); "
        peak = peak_megabytes(code + f"sd.Overlap(sets, *{options}).bind(genes)")
        time = seconds(lambda options=options: sd.Overlap(sets, *options).bind(genes), repeats=3)
        detail = f"{time:.2f} s; {sd.Overlap(sets, *options).bind(genes).constraint or ''}"
        report(
            f"20,000 genes x {len(sets):,} sets, {', '.join(options)}: MB", peak, at_most=1000, detail=detail
        )


def chain():
    rng = np.random.default_rng(0)
    distinct = rng.random(1_000_000)
    values = rng.chisquare(1, len(distinct)) * (1 + 5 * np.exp(-10 * distinct))

    def job(score):
        return sd.Monotone(score).bind(len(score)).constraint.pool(values)

    for kind, score in {"distinct": distinct, "tied": distinct.round(5)}.items():
        rounds = [(seconds(partial(job, score), 3), seconds(score.argsort, 3)) for _ in range(7)]
        ours, sort = np.median(rounds, axis=0)
        tracemalloc.start()
        job(score)
        detail = f"{ours * 1e3:.0f} ms, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        tracemalloc.stop()
        report(f"a million {kind} scores, bound and pooled: argsorts", ours / sort, at_most=4, detail=detail)


if __name__ == "__main__":
    run_cases(agreement, reactome, grid, gene_ontology, chain)
