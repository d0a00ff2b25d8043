"""Expectation propagation (EP; Minka, 2001), with all the sites updated in parallel.

Each node's likelihood exp(-l(x)) is replaced by a Gaussian site exp(b' x - x' J x / 2). The prior times the sites is
q, whose marginal at the node is N(mean, C). The node's tilted law puts the true likelihood back:

    tilted(x) = N(x; mean, C) r(x) / Z,    r(x) = exp(-l(x)) / site(x)

EP seeks the sites at which every tilted law has the mean and the covariance of its marginal. A sweep takes the tilted
moments mean1 and C1 by cubature, moves each site toward them, and calls the smoother once:

    J += C1^-1 - C^-1,    mean += (P_x^-1 + J)^-1 C1^-1 (mean1 - mean)

With each site scaled to E_q[log site] = 0, EP's estimate of -log p(y) is

    F = KL(q || prior) - sum_s log Z(s)

By Jensen's inequality that is never above the variational free energy of the same q. It is not a bound on -log p(y).
At a fixed point F is stationary in the sites, so its gradient in a model's parameters needs no derivative of them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar, TypeVarTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gsmtree.inference.gaussian._cubature import Width, fine_rule
from gsmtree.inference.gaussian._passes import ByNode
from gsmtree.inference.gaussian._problem import GaussianApproximation, Problem, rounding_error
from gsmtree.inference.gaussian._solver import HARMLESS_GAP, LatentSolver, Progress
from gsmtree.inference.gaussian._tilted import Marginal, Tilted, tilted_expectation, tilted_log_mass, tilted_moments
from gsmtree.inference.gaussian._variational import VariationalState, initial_state, variational_step
from gsmtree.models import NodeLikelihood
from gsmtree.nodewise import Cholesky, Matrix, Vector, gradient, square_root, where
from gsmtree.nodewise._compiler import WIDE_VECTORS

Result = TypeVar("Result")
State = TypeVar("State")
Inputs = TypeVarTuple("Inputs")

# Far from the posterior, parallel sweeps overshoot. Variational steps cannot, so they go first.
_START_GAP = 1e-3  # nats for each node, at which they hand over
_MOST_START_STEPS = 12
_START_SHIFTS = np.arange(-5, 1.1, 0.5)  # of the model's first guess of x, among which each node takes the best

# See `_mean_share_of_sites`. Photographs have about 0.14. At 0.3, the narrow rule would put 4% into a fitted h.
_SHARES_BETWEEN_WIDTHS = (0.18, 0.31, 0.46)

_CURVATURE_FLOOR = 0.05  # a site's J may be indefinite; see `TreePrior.upward`

_INITIAL_LENGTH = 0.7  # the share t of the way to the tilted moments that the first sweep goes
_MAX_LENGTH = 0.9
_GROWTH = 1.2  # of t, after a sweep that brought a tree's moments nearer to the tilted ones
_SHRINKAGE = 0.5  # of t, after one that did not
_STALLED_LENGTH = 1e-2  # a tree whose t has shrunk to this can go no further


class Sites(GaussianApproximation):
    """EP's q: its mean, its sites' J, and each node's covariance M given its parent.

    `width` says how wide the marginals are, which decides how many points `fine_rule` takes at a node.
    """

    mean: Vector
    J: Matrix
    M: Matrix
    width: Width = eqx.field(static=True)

    def marginals(self, problem: Problem) -> Marginal:
        """Each node's marginal and site. At q's mean the sites' gradient balances the prior's, which gives it."""
        C = problem.prior.covariances(self.M).C
        slope = gradient(problem.prior.energy, self.mean)
        return Marginal(self.mean, C, slope, self.J, self.width)

    def conditional_covariance(self, problem: Problem) -> Matrix:
        return self.M

    def average(
        self,
        problem: Problem,
        M: Matrix,
        function: Callable[[NodeLikelihood, Vector, Vector, *Inputs], Result],
        *inputs: *Inputs,
    ) -> Result:
        """The expectation under each node's tilted law, which is nearer the true posterior than q's marginal is."""

        def node(likelihood: NodeLikelihood, y: Vector, marginal: Marginal, inputs: tuple[*Inputs]) -> Result:
            return tilted_expectation(
                lambda x: function(likelihood, y, x, *inputs), lambda x: likelihood.loss(x, y), marginal
            )

        return problem.at_nodes(node, self.marginals(problem), inputs)

    def free_energy(self, problem: Problem) -> ByNode:
        """Each node's term of F."""
        marginals = self.marginals(problem)
        return problem.prior.divergence(self.mean, self.M, marginals.C) - log_masses(problem, marginals)


def log_masses(problem: Problem, marginals: Marginal) -> ByNode:
    """Each node's log Z. Its derivative is worked out row by row, as the values at all the points would fill memory."""
    return problem.at_nodes(jax.checkpoint(log_masses_of_row), marginals, problem.prior.layout.filled)


def log_masses_of_row(likelihood: NodeLikelihood, y: Vector, marginal: Marginal, filled: Array) -> Array:
    """log Z at the nodes of one row, and 0 in its empty slots."""
    # An empty slot may hold anything, and a NaN would reach the gradient. So it repeats the row's first node.
    y, marginal = jax.tree.map(lambda values: jnp.where(filled, values, values[0]), (y, marginal))
    log_Z = tilted_log_mass(lambda x: likelihood.loss(x, y), marginal)
    return jnp.where(filled, log_Z, 0)


class _Evaluated(NamedTuple):
    """A q, with its marginals' C, its tilted laws, and each node's term of F."""

    q: Sites
    C: Matrix
    tilted: Tilted
    F: ByNode


class _State(NamedTuple):
    """The latest q, and the length t of the next sweep in each node's tree."""

    latest: _Evaluated
    length: ByNode


@jax.jit
def sweep(problem: Problem, state: _State) -> tuple[_State, Progress]:
    """Move all the sites toward their tilted laws, and keep the move in each tree whose q stays proper."""
    prior = problem.prior
    layout = prior.layout
    old, length = state

    # Move the sites, and smooth.
    J_change, b_change = _site_changes(old.C, old.tilted, length)
    J = old.q.J + J_change
    up = prior.upward(J, b_change, curvature_floor=jnp.full_like(length, _CURVATURE_FLOOR))
    assert up.added is not None  # since there is a floor
    mean = old.q.mean + prior.means(up.M, up.m)
    q = Sites(mean, J + Matrix.diagonal(up.added), up.M, old.q.width)

    # Tilt the new marginals.
    marginals = q.marginals(problem)
    tilted = problem.at_nodes(_tilt, marginals)
    F = prior.divergence(q.mean, q.M, marginals.C) - tilted.log_Z
    new = _Evaluated(q, marginals.C, tilted, F)

    # EP descends no objective, so a tree refuses only a move that overflowed or needed the floor.
    old_mismatch = _mismatch(old.tilted)
    new_mismatch = _mismatch(tilted)
    is_faulty = ~jnp.isfinite(F + new_mismatch) | (up.added.sum() > 0)
    is_first = jnp.isposinf(old.F)
    accept = layout.filled & ((layout.tree_total(is_faulty.astype(F.dtype)) == 0) | is_first)

    rounding = rounding_error(new.F)
    is_nearer = layout.tree_total(new_mismatch - old_mismatch - rounding**2) <= 0
    can_go_further = accept & (is_nearer | is_first)
    new_state = _State(
        latest=where(accept | ~layout.filled, new, old),
        length=jnp.where(can_go_further, jnp.minimum(_GROWTH * length, _MAX_LENGTH), _SHRINKAGE * length),
    )

    # Mismatches too small to see at one node can add up along a tree. The full step in the mean shows those.
    can_move = length > _STALLED_LENGTH
    gap = old_mismatch + up.quadratic / length**2 / 2
    gap = jnp.where(jnp.isfinite(gap), gap, old_mismatch)
    progress = Progress(
        objective=layout.total(old.F),
        change=layout.total(jnp.where(accept, new.F - old.F, 0)),
        gap=layout.total(jnp.where(can_move, gap, 0)),
        resolution=layout.total(rounding_error(old.F) ** 2),
        step_length=layout.total(jnp.where(accept, length, 0)),
        irreducible_gap=layout.total(jnp.where(can_move, 0, old_mismatch)),
    )
    return new_state, progress


def _tilt(likelihood: NodeLikelihood, y: Vector, marginal: Marginal) -> Tilted:
    return tilted_moments(lambda x: likelihood.loss(x, y), marginal)


def _site_changes(C: Matrix, tilted: Tilted, length: ByNode) -> tuple[Matrix, Vector]:
    """C1^-1 - C^-1 and C1^-1 (mean1 - mean), for the moments that lie the share `length` of the way to the tilted ones.

    Damping the moments, and not the sites, keeps C1 definite even if one point has all of a tilted law's weight.
    """
    root = square_root(C)
    mean_change = root @ tilted.mean * length
    C_change = (root @ tilted.covariance_change @ root.T).symmetric() * length

    C1 = Cholesky(C + C_change)
    J_change = -C1.solve(C_change @ Cholesky(C).inverse()).symmetric()  # no difference of large terms
    return J_change, C1.solve(mean_change)


def _mismatch(tilted: Tilted) -> Array:
    """To second order, the KL divergence between a node's marginal and the Gaussian with the tilted moments."""
    change = tilted.covariance_change
    return tilted.mean @ tilted.mean / 2 + (change * change).sum() / 4


_untraced_sweep = jax.jit(sweep, compiler_options=WIDE_VECTORS)


@jax.jit
def _shifted_start(problem: Problem) -> Vector:
    """The model's first guess of x, shifted at each node to where the loss under a weak prior is least.

    Where the loss curves down, as it does under an h that levels off, steps from a poor guess overshoot.
    """

    def node(likelihood: NodeLikelihood, y: Vector, x: Vector) -> Vector:
        def objective(shift: Array) -> Array:
            shifted = x + shift
            return likelihood.loss(shifted, y) + shifted @ shifted / (2 * len(x))

        shifts = jnp.asarray(_START_SHIFTS, x[0].dtype)
        values = jax.vmap(objective)(shifts)
        return x + shifts[jnp.where(jnp.isnan(values), jnp.inf, values).argmin(axis=0)]

    return problem.at_nodes(node, problem.start())


def _width(problem: Problem, start: VariationalState, fewer_points: bool) -> Width:
    """The width whose rule this batch needs."""
    share = _mean_share_of_sites(problem, start)
    width = Width(int(np.digitize(share, _SHARES_BETWEEN_WIDTHS)))
    width = min(width, Width.WIDE) if fewer_points else max(width, Width.USUAL)

    # Widths with the same rule can share one compiled program.
    d = len(start.q.mean)
    points = len(fine_rule(d, width).weights)
    return next(each for each in (Width.USUAL, *Width) if len(fine_rule(d, each).weights) == points)


@jax.jit
def _mean_share_of_sites(problem: Problem, start: VariationalState) -> Array:
    """The mean over the nodes of trace(J C) / d: the share of a marginal's precision that its own site supplies."""
    layout = problem.prior.layout
    C = problem.prior.covariances(start.q.M).C
    return layout.total((start.q.J * C).sum()) / len(C) / layout.filled.sum()


def _unevaluated(problem: Problem, start: VariationalState, width: Width = Width.USUAL) -> _State:
    """The variational q, with tilted laws that match it and an infinite F. A sweep fills in the rest."""
    d = len(start.q.mean)
    zero = problem.full(0.0)
    one = problem.full(1.0)
    identity = Matrix.build(d, lambda i, j: one if i == j else zero, symmetric=True)
    latest = _Evaluated(
        q=Sites(start.q.mean, start.q.J, start.q.M, width),
        C=identity,
        tilted=Tilted(log_Z=zero, mean=Vector([zero] * d), covariance_change=identity * 0),
        F=problem.full(jnp.inf),
    )
    return _State(latest, length=problem.full(_INITIAL_LENGTH))


@dataclass(frozen=True)
class ExpectationPropagation(LatentSolver):
    """Match a Gaussian's moments to the premultiplier's posterior, node by node.

    It is the slowest of the three Gaussian solvers, and the nearest to the true posterior. Its objective estimates
    -log p(y), but need not fall at each step.

    Parameters
    ----------
    tolerance
        Stop when the moments are matched to within this many nats for each node.
    max_steps
        Stop unconverged after this many sweeps.
    fewer_points
        For x of 3 to 5 entries, take fewer points at a node where the marginals are narrow, such as 64 in place of 125,
        and where they are widest, such as 343 in place of 1000. That is twice as fast, and a fit does so. The objective
        suffers more than the moments do.
    """

    tolerance: float = 1e-4
    max_steps: int = 200
    fewer_points: bool = False

    _cause_of_irreducible_gap: ClassVar = (
        "in some trees the sites do not settle. The posterior may have several modes, or the model's log-density "
        "may jump or be NaN somewhere; try the solver 'variational' or 'grid'"
    )

    def _start(self, problem: Problem) -> Vector:
        return _shifted_start(problem)

    def _iterate(self, problem: Problem, x: Vector) -> Iterator[tuple[GaussianApproximation, Progress]]:
        nodes = np.count_nonzero(problem.prior.layout.filled)
        start = initial_state(problem, x, definite=True)
        for _ in range(_MOST_START_STEPS):
            start, progress = variational_step(problem, start)
            if jax.device_get(progress).is_within(_START_GAP * nodes):
                break

        width = _width(problem, start, self.fewer_points)
        state, _ = _untraced_sweep(problem, _unevaluated(problem, start, width))
        while True:
            state, progress = _untraced_sweep(problem, state)
            yield state.latest.q, progress


def fixed_point(problem: Problem, tolerance: float, max_steps: int) -> tuple[Sites, Array]:
    """The solver's q, and whether it converged, from loops that JAX can trace."""
    nodes = problem.prior.layout.filled.sum()

    def run(
        step: Callable[[Problem, State], tuple[State, Progress]], state: State, tolerance: float, max_steps: int
    ) -> tuple[State, Progress]:
        def goes_on(loop: tuple[int, State, Progress]) -> Array:
            steps, _, progress = loop
            return (steps < max_steps) & ~progress.is_within(tolerance * nodes)

        def one_step(loop: tuple[int, State, Progress]) -> tuple[int, State, Progress]:
            steps, state, _ = loop
            return steps + 1, *step(problem, state)

        unknown = Progress._make(jnp.full(len(Progress._fields), jnp.nan))
        _, state, progress = lax.while_loop(goes_on, one_step, (0, state, unknown))
        return state, progress

    start = initial_state(problem, _shifted_start(problem), definite=True)
    start, _ = run(variational_step, start, _START_GAP, _MOST_START_STEPS)
    state, _ = sweep(problem, _unevaluated(problem, start))
    state, progress = run(sweep, state, tolerance, max_steps)
    return state.latest.q, progress.is_within(tolerance * nodes) & (progress.irreducible_gap <= HARMLESS_GAP * nodes)
