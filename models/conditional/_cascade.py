"""The conditional cascade, after Theis, Hosseini and Bethge (2012).

On the Haar pyramid, with the levels taken from the coarsest and each level's nodes row by row,

    p(details | rest) = product over the nodes s of p(c_s | context of s)

A context holds only what comes before its node, so this is a density, and it is computed exactly.
"""

import math
import reprlib
from typing import ClassVar, NoReturn, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from gsmtree._checks import MOST_HALVINGS, MOST_LAYERS, MOST_STATES, WIDEST_LAYER, whole_number
from gsmtree.models._model import Model
from gsmtree.models._parameters import Parameter, as_number, plain, with_fields
from gsmtree.models.conditional._contexts import AXES, ROUGHNESS_SIZE, context_size, gain, merge
from gsmtree.models.conditional._draws import capacity_for, draw_level
from gsmtree.models.conditional._network import ContextNetwork, outputs_of_class
from gsmtree.models.conditional._whitening import ContextWhitening, input_size
from gsmtree.trees import Coefficients, LevelSummary, Tree

_HAAR = ("haar", "db1")
_LEAST_DEVIATION = 1e-6  # of the unit, for a level whose details are all 0


class ConditionalCascade(Model):
    """Each node is a mixture of GSMs, given the coarser signal around it and the nodes drawn before it.

    It models the coefficients' signs as well as their sizes, so its draws have edges. It serves 1-D and 2-D signals on
    the Haar wavelet. It fits, scores and draws, but has no posterior in noise, and so does not denoise.

    Parameters
    ----------
    classes
        The number of GSMs in a node's mixture.
    width, layers
        The size of the network that gives a mixture its weights, means and covariances from the node's context.
    flips
        Whether a fit also learns from the signals mirrored and turned. That suits photographs, but not an oriented
        texture, nor a record with an arrow of time.
    variance_targeting
        Whether a fit that converges ends by scaling its levels, so that the draws have the data's variance at each.
        Without it the score is slightly better, and draws can have half as much variance again.
    network, whitening
        The weights, and each level's linear part. `fit` sets them.
    unit
        What 1 stands for in those two, in the signals' own units.

    Examples
    --------
    >>> import gsmtree as gt
    >>> walk = np.random.default_rng(0).normal(size=20_000).cumsum()
    >>> fit = gt.fit(walk, ConditionalCascade(classes=2, width=16, layers=1))
    >>> print(f"{np.diff(gt.sample(fit.model, 8192)).std():.1f}")
    1.0
    """

    classes: int = eqx.field(static=True, converter=plain, default=8)
    width: int = eqx.field(static=True, converter=plain, default=64)
    layers: int = eqx.field(static=True, converter=plain, default=3)
    flips: bool = eqx.field(static=True, converter=plain, default=False)
    variance_targeting: bool = eqx.field(static=True, converter=plain, default=True, kw_only=True)
    network: ContextNetwork | None = eqx.field(default=None, kw_only=True)
    whitening: ContextWhitening | None = eqx.field(default=None, kw_only=True)
    unit: float = eqx.field(static=True, converter=plain, default=1.0, kw_only=True)

    default_basis: ClassVar[str] = "haar"
    denoises: ClassVar[bool] = False
    depends_on_rest: ClassVar[bool] = True

    def __check_init__(self) -> None:
        whole_number("classes", self.classes, most=MOST_STATES)
        whole_number("width", self.width, most=WIDEST_LAYER)
        whole_number("layers", self.layers, most=MOST_LAYERS)
        as_number("unit", self.unit, 0)
        for name, value in ("flips", self.flips), ("variance_targeting", self.variance_targeting):
            if not isinstance(value, bool):
                raise TypeError(f"{name} must be True or False, got {reprlib.repr(value)}")
        if self.network is not None or self.whitening is not None:
            self._check_arrays()

    def parameters(self) -> dict[str, Parameter | None]:
        parts = {"network": self.network, "whitening": self.whitening}
        if self.network is None:
            return dict.fromkeys(parts)
        return {f"{owner}.{name}": array for owner, part in parts.items() for name, array in vars(part).items()}

    def default_method(self, d: int) -> str:
        return "adam"

    def initialised(self, data: LevelSummary) -> Self:
        """The model that a fit starts from.

        Parameters
        ----------
        data
            The second moments of each level of the signals to be fitted.

        Returns
        -------
        ConditionalCascade
            This one if it has been fitted; or else one in which only a node's scale depends on its context.
        """
        levels, d, _ = data.second_moments.shape
        if self.network is not None:
            self.fitted_parts(d)
            return self

        ndim = AXES[d]
        by_level = []
        for height, moments in enumerate(data.second_moments[::-1]):
            deviation = math.sqrt(np.trace(moments) / d) / gain(height, ndim)
            by_level.append(ContextWhitening.plain(ndim, max(deviation, _LEAST_DEVIATION)))
        network = ContextNetwork.untrained(input_size(ndim), d, levels, self.layers, self.width, self.classes)
        return with_fields(self, network=network, whitening=ContextWhitening.stacked(by_level), unit=data.unit)

    def fitted_parts(self, d: int) -> tuple[ContextNetwork, ContextWhitening]:
        """The parameters, for signals of the kind that they were fitted to.

        Parameters
        ----------
        d
            The number of details at a node: 1 for a 1-D signal, and 3 for an image.

        Returns
        -------
        network, whitening
            The fields of those names. A ValueError says if they are unset, or are for the other kind of signal.
        """
        if self.network is None or self.whitening is None:
            raise ValueError(
                f"model must be fitted to be scored or drawn from, and this {self.label} is not; "
                "use gsmtree.fit(signals, model).model, or 'conditional-photo'"
            )
        own_d = self.whitening.R.shape[-1]
        if d != own_d:
            got = f"{AXES[d]}-D ones" if d in AXES else f"coefficients with d = {d}"
            raise ValueError(
                f"this {self.label} was fitted to {AXES[own_d]}-D signals, got {got}; "
                "fit a new ConditionalCascade() to such signals, or use 'cascade'"
            )
        return self.network, self.whitening

    def draw_given_rest(self, template: Coefficients, rng: np.random.Generator) -> Float[np.ndarray, "nodes d"]:
        network, whitening = self.fitted_parts(template.d)
        check_pyramid(template)
        tree = template.tree
        ndim = AXES[template.d]
        capacity = capacity_for(tree.shapes[-1])

        rest = template.rest.astype(float).reshape(tree.shapes[0]) * (template.unit / self.unit)
        means = rest / gain(tree.levels - 1, ndim)
        bands = []
        for height in reversed(range(tree.levels)):
            details = draw_level(network, whitening, min(height, whitening.levels - 1), means, capacity, rng)
            bands.append(details.reshape(-1, template.d) * gain(height, ndim))
            means = merge(means, details)
        return np.concatenate(bands) * self.unit

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> Float[np.ndarray, "nodes d"]:
        """As there is no rest to go by, this draws under a flat one, at the mean of `lowpass`."""
        self.fitted_parts(d)
        mean, _ = self.lowpass or (0.0, 0.0)
        rest = np.full(tree.shapes[0], mean * gain(tree.levels - 1, AXES[d]))
        return self.draw_given_rest(Coefficients(tree, np.zeros((tree.size, d)), rest=rest), rng)

    def check_setting(self, transform: object, sigma: float | None = 0.0) -> None:
        if transform is None:
            raise ValueError(
                f"signals must be arrays or files for {self.label}, which shifts their grid and needs their local "
                "means, got Coefficients; pass the signals themselves, or use 'cascade' or 'hmt'"
            )
        if getattr(transform, "name", None) not in _HAAR:
            raise ValueError(
                f"transform must be the Haar wavelet for {self.label}, got {transform!r}; "
                "leave it out, or use 'cascade', which takes any"
            )
        if sigma != 0:
            raise ValueError(
                f"sigma must be 0 for {self.label}, whose contexts must be clean, got {sigma}; "
                "leave it at 0 to model the signals with their noise, or use 'cascade' or 'block-tree'"
            )

    @property
    def default_solver(self) -> NoReturn:  # type: ignore[override]
        """There is none, so this raises a TypeError."""
        raise self._no_posterior()

    def for_shape(self, shape: tuple[int, ...]) -> NoReturn:
        raise self._no_posterior()

    def for_signal(self, y: Coefficients) -> NoReturn:
        raise self._no_posterior()

    def _no_posterior(self) -> TypeError:
        return TypeError(
            f"model must have a posterior in noise to denoise with, and {self.label} only fits, scores and draws; "
            "use 'block-tree' for images, or 'hmt' for 1-D signals"
        )

    def _check_arrays(self) -> None:
        """The sizes bound every array, so a file cannot ask for more work than they allow."""
        if not isinstance(self.network, ContextNetwork) or not isinstance(self.whitening, ContextWhitening):
            raise TypeError("network and whitening must both be those of a fitted ConditionalCascade, or both be None")
        shape_of_R = np.shape(self.whitening.R)
        if len(shape_of_R) != 3 or shape_of_R[-1] not in AXES:
            raise ValueError(f"whitening.R must have shape (levels, d, d) with d = 1 or 3, got {shape_of_R}")
        levels, _, d = shape_of_R
        whole_number("the number of levels", levels, most=MOST_HALVINGS)

        size = context_size(AXES[d])
        shapes = {
            "network.A": (input_size(AXES[d]), self.width),
            "network.B": (self.layers - 1, self.width, self.width),
            "network.biases": (levels, self.layers, self.width),
            "network.C": (outputs_of_class(d), self.classes, self.width),
            "network.c": (outputs_of_class(d), self.classes),
            "network.tails": (self.classes,),
            "whitening.W": (levels, size, size),
            "whitening.P": (levels, size, d),
            "whitening.R": (levels, d, d),
            "whitening.log_activity": (levels, 2),
            "whitening.roughness": (levels, 3, ROUGHNESS_SIZE),
        }
        for name, array in self.parameters().items():
            shape = shapes.get(name, (levels,))
            if not isinstance(array, np.ndarray) or array.dtype != np.float32 or array.shape != shape:
                raise ValueError(f"{name} must be a float32 array of shape {shape}, got {reprlib.repr(array)}")
            if not np.isfinite(array).all():
                raise ValueError(f"{name} must be finite, got NaN or infinity")
        if (np.linalg.slogdet(self.whitening.R).sign == 0).any():
            raise ValueError("whitening.R must be invertible at every level")


def check_pyramid(y: Coefficients) -> None:
    """Refuse coefficients that no decimated wavelet could have given."""
    shapes = y.tree.shapes
    halves = all(shape == tuple(side << m for side in shapes[0]) for m, shape in enumerate(shapes))
    if len(shapes[0]) != AXES.get(y.d) or not halves or y.rest.size != math.prod(shapes[0]):
        raise ValueError(
            "coefficients must be those of Wavelet('haar'), with their rest, for a ConditionalCascade; "
            f"got d = {y.d} and a rest of {y.rest.size} on {y.tree!r}. Use 'cascade' on other trees"
        )
