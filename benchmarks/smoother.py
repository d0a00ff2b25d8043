"""The Gaussian engine on 100,000 nodes, beside SciPy's sparse direct solve and (if it is installed) dynamax."""

import importlib.util
from collections.abc import Callable

import jax
import networkx as nx
import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

import gsmtree as gt
from benchmarks._protocol import parser, print_tables, seconds, table
from gsmtree import inference, models

NODES = 100_000
HEADER = ["", "d", "gsmtree, first call", "warm", "the peer, warm", "ratio", "largest difference"]


def problem(size: int, d: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """A, Q, and the J and b of data with noise of variance 1."""
    A, Q = 0.8 * np.eye(d) + 0.1 * np.eye(d, k=1), 0.3 * np.eye(d) + 0.1
    return A, Q, np.tile(np.eye(d), (size, 1, 1)), np.random.default_rng(0).normal(size=(size, d))


def race(name: str, d: int, ours: Callable[[], object], theirs: Callable[[], object]) -> list[str]:
    work = [lambda f=f: np.ravel(jax.block_until_ready(f())[0]) for f in (ours, theirs)]
    cold, difference = seconds(work[0]), np.abs(work[0]() - work[1]()).max()
    mine, peer = np.median([[seconds(each) for each in work] for _ in range(5)], axis=0)
    return [
        name,
        f"{d}",
        f"{cold:.2g} s",
        f"{mine * 1e3:.0f} ms",
        f"{peer * 1e3:.0f} ms",
        f"{mine / peer:.2f}",
        f"{difference:.0e}",
    ]


def smoothed(tree: gt.Tree, prior: models.MAR, J: NDArray, b: NDArray) -> tuple:
    post = inference.smooth(tree, prior, J, b)
    return post.mean, post.cov


def against_scipy(name: str, graph: gt.Graph, d: int) -> list[str]:
    tree, (A, Q, J, b) = graph.tree, problem(graph.tree.size, d)
    children, eye = np.flatnonzero(tree.parent >= 0), sparse.eye_array(tree.size * d)
    L = eye - sparse.kron(
        sparse.coo_array((np.ones(len(children)), (children, tree.parent[children])), (tree.size,) * 2), A
    )
    links = sparse.coo_array((graph.weights, tuple(graph.links.T)), (tree.size,) * 2)
    laplacian = sparse.kron(sparse.csgraph.laplacian(links + links.T), np.eye(d))
    precision = (L.T @ sparse.kron(sparse.eye_array(tree.size), np.linalg.inv(Q)) @ L + eye + laplacian).tocsc()
    solve, prior = inference.conjugate_gradients if len(graph.links) else smoothed, models.MAR(A, Q, root=Q)
    given = graph if len(graph.links) else tree
    return race(name, d, lambda: solve(given, prior, J, b), lambda: [sparse.linalg.spsolve(precision, b.ravel())])


def print_graphs() -> None:
    rng = np.random.default_rng(0)
    bushy = nx.Graph((int(rng.integers(node)), node) for node in range(1, NODES))
    trees = [gt.Tree.from_networkx(graph, 0) for graph in (bushy, nx.random_labeled_tree(NODES, seed=0))]
    graphs = {f"a random tree of {tree.levels} levels": gt.Graph(tree) for tree in trees}
    graphs["a quadtree of 87,381 nodes, with links"] = gt.Graph.across_blocks(gt.Tree.quad(9))
    rows = (against_scipy(name, graph, d) for name, graph in graphs.items() for d in (1, 2))
    table("Beside scipy.sparse.linalg.spsolve, which gives the means alone; float64", HEADER, rows)


def against_dynamax(d: int) -> list[str]:
    from dynamax.linear_gaussian_ssm import inference as theirs

    chain, (A, Q, J, b) = gt.Tree.chain(NODES), problem(NODES, d)
    parameters, smoother = (
        theirs.make_lgssm_params(np.zeros(d), Q, A, Q, np.eye(d), np.eye(d)),
        jax.jit(theirs.lgssm_smoother),
    )

    def peer() -> tuple:
        post = smoother(parameters, b)
        return post.smoothed_means, post.smoothed_covariances

    return race("a chain", d, lambda: smoothed(chain, models.MAR(A, Q, root=Q), J, b), peer)


def print_chain() -> None:
    if importlib.util.find_spec("dynamax"):
        table("Beside dynamax's lgssm_smoother; float64", HEADER, map(against_dynamax, (1, 2, 4)))


if __name__ == "__main__":
    with jax.enable_x64(True):
        print_tables(parser(__doc__).parse_args(), {"graphs": print_graphs, "chain": print_chain}, {})
