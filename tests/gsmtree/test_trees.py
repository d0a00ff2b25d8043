import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gsmtree import Coefficients, Tree


@pytest.mark.parametrize(
    ("tree", "graph"),
    [
        (Tree.binary(4), nx.balanced_tree(2, 3)),
        (Tree.quad(3), nx.balanced_tree(4, 2)),
        (Tree.chain(5), nx.path_graph(5)),
        (Tree.chain(3, roots=2), nx.disjoint_union(nx.path_graph(3), nx.path_graph(3))),
        (Tree.trivial(4), nx.empty_graph(4)),
        (Tree.binary(3).without_edges(), nx.empty_graph(7)),
    ],
)
def test_each_kind_is_the_graph_that_networkx_builds(tree, graph):
    assert nx.is_isomorphic(tree.to_networkx().to_undirected(), graph)


def test_a_quadtree_child_lies_inside_its_parents_cell():
    tree = Tree.quad(2, roots=(2, 3))
    rows, columns = np.indices((4, 6))
    np.testing.assert_array_equal(tree.split(tree.parent)[1], rows // 2 * 3 + columns // 2)


@given(st.integers(1, 3), st.lists(st.sampled_from([1, 2, 4]), max_size=5))
def test_roots_and_levels_agree_with_the_paths_of_the_graph(roots, branching):
    tree = Tree.from_shapes([int(n) for n in np.cumprod([roots, *branching])])
    for root in range(roots):
        depths = nx.shortest_path_length(tree.to_networkx(), root)
        assert sorted(depths) == list(np.flatnonzero(tree.root == root))
        assert all(tree.level[node] == depth for node, depth in depths.items())


def test_equal_trees_share_a_compilation():
    traces = []
    size = jax.jit(lambda tree: traces.append(tree) or tree.size)
    assert [size(Tree.binary(3)), size(Tree.binary(3)), size(Tree.binary(3).without_edges())] == [7, 7, 7]
    assert len(traces) == 2


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: Tree.binary(0), ValueError, "levels must be 1 or more, got 0"),
        (lambda: Tree.chain(2.5), TypeError, "length must be a whole number"),
        (lambda: Tree.quad(2, roots=3), ValueError, "roots must be .rows, columns."),
        (lambda: Tree.from_shapes([2, 3]), ValueError, "whole factors"),
        (lambda: Tree(((1,), (2,)), [-1, 0, 1]), ValueError, "children of the level before"),
        (lambda: Tree(((1,), (2,)), [-1, 0]), ValueError, "one entry for each node"),
        (lambda: Coefficients(Tree.binary(2), np.ones(4)), ValueError, r"shape \(3, d\)"),
        (lambda: Coefficients(Tree.binary(2), np.ones(3) * 1j), TypeError, "real numbers"),
        (lambda: Coefficients(Tree.binary(2), np.ones(3), -1.0), ValueError, "noise must be a covariance"),
        (lambda: Coefficients(Tree.binary(2), np.ones(3), np.eye(2)), ValueError, "noise must be a variance or"),
    ],
)
def test_bad_arguments_are_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_padding_counts_for_no_statistic():
    y = Coefficients(Tree.trivial(3), [[1, 2], [3, 0], [50, 50]], inside=[True, True, False])
    np.testing.assert_allclose(y.summary().second_moments, [[[5, 1], [1, 2]]])


def test_cropping_and_joining_keep_each_value_with_its_parent():
    padded = Coefficients(Tree.binary(3), np.arange(7), inside=[1, 1, 0, 1, 0, 1, 0]).without_padding()
    forest = Coefficients.side_by_side([padded, Coefficients(Tree.chain(3), [10, 11, 12])])
    values = forest.values.ravel()
    links = {(values[parent], values[child]) for parent, child in forest.tree.to_networkx().edges}
    assert links == {(0, 1), (0, 2), (1, 3), (2, 5), (10, 11), (11, 12)}
