"""Irregular trees and graphs with cycles, against dense solves that are built from the networkx graph itself."""

import itertools

import jax
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import inference, models
from tests.oracles import blocks, random_covariance

A = np.array([[0.8, 0.3], [-0.1, 0.5]])
Q = np.array([[0.4, 0.1], [0.1, 0.7]])


def labelled_tree(size, seed):
    graph = nx.random_labeled_tree(size, seed=seed)
    return nx.relabel_nodes(graph, {k: [f"n{k}", (k, 0), -k - 1][k % 3] for k in graph})


def tree_precision(directed, order, A=A, Q=Q):
    L = np.eye(len(A) * len(order)) - np.kron(nx.to_numpy_array(directed, order).T, A)
    return L.T @ np.kron(np.eye(len(order)), np.linalg.inv(Q)) @ L


def laplacian(graph):
    links = nx.empty_graph(graph.tree.size)
    links.add_weighted_edges_from(zip(*graph.links.T, graph.weights, strict=True))
    return nx.laplacian_matrix(links, range(graph.tree.size)).toarray()


def evidence(rng, size):
    return random_covariance(rng, 2, size) * (rng.random((size, 1, 1)) < 0.7), rng.normal(size=(size, 2))


@given(st.integers(1, 40), st.integers(0, 99))
def test_any_tree_comes_back_from_networkx_with_its_labels(size, seed):
    graph = labelled_tree(size, seed)
    root = list(graph)[seed % size]
    tree = gt.Tree.from_networkx(graph, root)
    assert set(tree.to_networkx().edges) == set(nx.bfs_tree(graph, root).edges)
    assert dict(zip(tree.labels, tree.level, strict=True)) == nx.shortest_path_length(graph, root)
    assert gt.Tree.from_networkx(tree.to_networkx()).labels == tree.labels


@pytest.mark.parametrize(
    ("graph", "root", "message"),
    [
        (nx.cycle_graph(4), 0, "Graph.from_networkx takes cycles"),
        (nx.path_graph(4), [0, 3], "one root in each tree"),
        (nx.empty_graph(2), 0, "reach every node, but not 1"),
        (nx.path_graph(2), "top", "root must be a node"),
        (nx.path_graph(2), None, "root must be a node"),
        (nx.Graph([(0, 0)]), 0, "from a node to itself"),
    ],
)
def test_a_graph_that_is_no_tree_is_refused(graph, root, message):
    with pytest.raises(ValueError, match=message):
        gt.Tree.from_networkx(graph, root)


def test_the_smoother_is_exact_on_an_irregular_forest(x64, rng):
    forest = nx.union(nx.bfs_tree(labelled_tree(50, 1), "n0"), nx.DiGraph([("lone", "leaf")]))
    tree = gt.Tree.from_networkx(forest)
    J, b = evidence(rng, tree.size)
    cov = np.linalg.inv(tree_precision(forest, tree.labels) + scipy.linalg.block_diag(*J))
    post = inference.smooth(tree, models.MAR(A, Q, root=Q), J, b)
    assert_allclose(post.mean.ravel(), cov @ b.ravel(), atol=1e-10)
    assert_allclose(post.cov, np.einsum("ssij->sij", blocks(cov, 2)), atol=1e-10)


@pytest.mark.long
def test_sum_product_is_exact_on_an_irregular_tree(x64, rng):
    graph = nx.bfs_tree(labelled_tree(9, 2), "n0")
    tree = gt.Tree.from_networkx(graph)
    L = rng.normal(size=(9, 2))
    T = np.array([[0.7, 0.3], [0.1, 0.9]])
    states = np.array(list(itertools.product([0, 1], repeat=9)))
    place = tree.labels.index
    joint = np.exp(L[np.arange(9), states].sum(axis=1)) * T[0, states[:, place("n0")]]
    joint *= np.prod([T[states[:, place(s)], states[:, place(t)]] for s, t in graph.edges], axis=0)
    assert_allclose(inference.sum_product(tree, L, T, T[0]).marginals[:, 1], joint @ states / joint.sum(), atol=1e-10)


def test_links_join_exactly_the_neighbours_that_are_not_siblings():
    tree = gt.Tree.quad(3, roots=(1, 2))
    wanted = set()
    for m, shape in enumerate(tree.shapes):
        for p, q in nx.grid_2d_graph(*shape).edges:
            if m == 0 or (p[0] // 2, p[1] // 2) != (q[0] // 2, q[1] // 2):
                wanted.add(tuple(tree.starts[m] + np.ravel_multi_index(cell, shape) for cell in (p, q)))
    assert set(map(tuple, gt.Graph.across_blocks(tree).links)) == wanted
    with pytest.raises(ValueError, match="regular one over grids"):
        gt.Graph.across_blocks(gt.Tree.from_networkx(labelled_tree(9, 2), "n0"))


@pytest.mark.long
def test_conjugate_gradients_solve_a_linked_quadtree(x64, rng):
    tree = gt.Tree.quad(4, roots=(1, 2))
    links = gt.Graph.across_blocks(tree).links
    graph = gt.Graph(tree, links, rng.uniform(0, 3, len(links)))
    J, b = evidence(rng, tree.size)
    precision = tree_precision(tree.to_networkx(), range(tree.size)) + np.kron(laplacian(graph), np.eye(2))
    found = inference.conjugate_gradients(graph, models.MAR(A, Q, root=Q), J, b)
    assert_allclose(found.mean.ravel(), np.linalg.solve(precision + scipy.linalg.block_diag(*J), b.ravel()), atol=1e-10)
    assert found.converged
    with pytest.warns(gt.ConvergenceWarning):
        assert not inference.conjugate_gradients(graph, models.MAR(A, Q, root=Q), J, b, max_steps=2).converged


@pytest.mark.long
@pytest.mark.parametrize(("double", "tolerance"), [(True, 1e-10), (False, 1e-4)])
def test_a_membrane_on_any_graph_is_solved_from_its_spanning_tree(double, tolerance, rng):
    source = nx.hexagonal_lattice_graph(4, 5)
    graph = gt.Graph.from_networkx(source, root=(2, 3), weight=2.0)
    assert nx.utils.edges_equal(graph.to_networkx().edges, source.edges)
    J = rng.random(len(source)) < 0.3
    b = rng.normal(size=len(source))
    precision = 2 * nx.laplacian_matrix(source, graph.tree.labels).toarray() + np.diag(J + (np.arange(len(b)) == 0) / 9)
    with jax.enable_x64(double):
        found = inference.conjugate_gradients(graph, models.MAR(1.0, Q=0.5, root=9.0), J[:, None, None], b[:, None])
    assert_allclose(found.mean.ravel(), np.linalg.solve(precision, b), atol=tolerance)


@pytest.mark.long
def test_newton_finds_the_mode_on_a_graph_with_cycles(x64, rng):
    tree = gt.Tree.quad(3, roots=(1, 2))
    model = models.Cascade(models.Exp(0.8), mu=0.6, P_u=1.0, links=1.5)
    y = gt.Coefficients(tree, rng.standard_t(2, tree.size), noise=0.25)
    graph = gt.Graph.across_blocks(tree, 1.5)
    precision = tree_precision(tree.to_networkx(), range(tree.size), [[0.6]], [[0.64]]) + laplacian(graph)
    precision[[0, 1], [0, 1]] += 1 - 1 / 0.64

    def slope(x):
        power = np.exp(1.6 * x - 1.28)
        return 0.8 * power * (1 - y.values[:, 0] ** 2 / (power + 0.25)) / (power + 0.25) + precision @ x

    found = inference.Newton(tolerance=0).solve(model, y)
    assert_allclose(found.premultiplier[:, 0], scipy.optimize.fsolve(slope, np.zeros(tree.size), xtol=1e-12), atol=1e-6)
    assert (np.diff(found.report.objective) <= 0).all()
    plain = models.Cascade(models.Exp(0.8), mu=0.6, P_u=1.0)
    assert_array_equal(inference.Newton(tolerance=0).solve(plain, y, graph=graph).mean, found.mean)
    for solver in inference.Variational(), inference.Grid():
        with pytest.raises(ValueError, match="must be 'newton' on a graph with cycles"):
            solver.solve(model, y)


def test_conjugate_gradients_end_within_a_step_for_each_link_and_heed_the_tolerance(x64, rng):
    graph = gt.Graph(gt.Tree.trivial(12), np.arange(12).reshape(6, 2), np.geomspace(0.1, 30, 6))
    J = np.ones((12, 1, 1))
    b = rng.normal(size=(12, 1))
    prior = models.MAR(0.5, Q=1.0, root=1.0)
    assert inference.conjugate_gradients(graph, prior, J, b, tolerance=1e-7).steps <= 7

    def residual(found):
        return np.linalg.norm(b - (2 * np.eye(12) + laplacian(graph)) @ found.mean) / np.linalg.norm(b)

    found = inference.conjugate_gradients(graph, prior, J, b, tolerance=0.1)
    with pytest.warns(gt.ConvergenceWarning):
        earlier = inference.conjugate_gradients(graph, prior, J, b, tolerance=0.1, max_steps=int(found.steps) - 1)
    assert residual(found) <= 0.1 < residual(earlier)
