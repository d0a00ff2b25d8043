"""A denoising experiment: every model, on every signal, at every noise level."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from gsmtree import models as registry
from gsmtree._checks import noise_level, one_of, whole_number
from gsmtree.denoising import denoise
from gsmtree.denoising._estimate import EFFORTS
from gsmtree.fitting import NamedSignals, Signals, score
from gsmtree.metrics import peak_of, psnr, ssim
from gsmtree.models import Model
from gsmtree.signals import AmbiguousInputWarning, Correlated, Noise, as_noise
from gsmtree.studies._comparison import Comparison, Outcome
from gsmtree.transforms import Transform, as_transform

Denoiser = Callable[[NDArray, float], NDArray]  # from the noisy signal and sigma to the estimate
Method = Model | str | Denoiser
Methods = Method | Sequence[Method] | Mapping[str, Method]

_DEFAULT_SIGMA = 25.0


def compare(
    models: Methods,
    signals: Signals,
    sigma: ArrayLike = _DEFAULT_SIGMA,
    *,
    noise: Noise | str | None = None,
    transform: Transform | str | None = None,
    channel_axis: int | None = None,
    peak: float | None = None,
    bits: bool = True,
    seed: int = 0,
    progress: bool | None = None,
    effort: str = "normal",
) -> Comparison:
    """Add noise to clean signals, denoise them with each model, and measure PSNR, SSIM, bits and time.

    Signal number i gets `sigma * numpy.random.default_rng(seed + i).standard_normal(shape)`, with no
    clipping, and sigma is known. Each model is first run once untimed, so that compiling is left out.

    Parameters
    ----------
    models
        A list of models, their names, or any functions of (noisy, sigma); or a dict that gives each
        a name.
    signals
        The clean signals, given as to `fit`, or as a dict by name. Of a colour file the luma is taken.
    sigma
        The standard deviation of the noise, in the signals' units. Several numbers are run one after another, and are
        not the channels' levels as in `denoise`.
    noise
        Other noise to add, which the models are told. `Correlated` noise is added at each `sigma`. Any other `Noise`,
        or "poisson", has its own level, and the rows have its root mean square over the first signal. A `sigma` then
        plays no part, not even as read noise, and gets a warning. With "auto" the noise is white, and the models must
        measure it. A function is always given the level.
    transform
        One transform for all the models. By default each has its own.
    channel_axis
        The axis of the arrays that holds their channels, as for `fit`.
    peak
        The peak value in PSNR and SSIM. By default it is the top of an unsigned integer type, or
        else each signal's range. The table shows it unless it is 255, which `metrics.psnr` assumes.
    bits
        Whether to `score` the clean signals too.
    seed
        The seed of the first signal's noise.
    progress
        Whether to show a progress bar. By default one is shown on a terminal.
    effort
        "fast", "normal" or "high", as for `denoise`. It holds for all the models, and not for functions.

    Returns
    -------
    Comparison
        One row for each model, signal and noise level, and the paired differences between the models.

    Examples
    --------
    >>> result = compare(["wiener", "hard"], np.repeat([0.0, 9.0, 3.0], 99), sigma=[1, 2], transform="haar")
    >>> max(result.means(), key=lambda row: row.psnr)[:3]
    ('hard', 'signal 0', 1.0)
    """
    methods = _by_name(models)
    seed = whole_number("seed", seed, least=0)
    effort = one_of("effort", effort, EFFORTS)
    sigmas = _distinct_noise_levels(sigma)
    if not sigmas or (peak is not None and noise_level("peak", peak) == 0):
        raise ValueError(f"sigma must hold a noise level, and peak be above 0; got {sigma!r} and {peak!r}")
    shared_transform = None if transform is None else as_transform(transform)
    experiment = _Experiment(methods, sigmas, as_noise(noise), shared_transform, effort, with_bits=bits)
    _warn_of_misread_sigma(sigma, experiment, channel_axis)

    collection = NamedSignals(signals, channel_axis)
    hides_bar = None if progress is None else not progress  # None lets tqdm look for a terminal
    rows: list[Outcome] = []
    peaks: dict[str, float] = {}
    with warnings.catch_warnings():
        # Each call of `denoise` and `score` would repeat what is said once below, of the collection.
        warnings.filterwarnings("ignore", category=AmbiguousInputWarning, module=__name__)
        bar = tqdm(collection, "comparing", leave=False, unit=" signals", disable=hides_bar)
        for index, (title, clean) in enumerate(bar):
            if index == 0:
                experiment = experiment.with_level_on(clean)
            peaks[title] = peak_of(clean) if peak is None else peak
            rows.extend(experiment.run(title, clean, peaks[title], seed + index, warm_up=index == 0))
    if not rows:
        raise ValueError("signals must hold at least one readable signal, got none")

    # A denoiser adapts to any unit, but a score is in the model's own.
    for doubt in collection.doubts(_scored_models(methods, rows)):
        warnings.warn(doubt, stacklevel=2)
    return Comparison(rows, peaks)


@dataclass(frozen=True)
class _Experiment:
    """The checked settings of `compare` that are the same for every signal."""

    methods: dict[str, Model | Denoiser]
    sigmas: list[float]
    noise: Noise | str | None
    transform: Transform | None
    effort: str
    with_bits: bool

    @property
    def noise_has_own_level(self) -> bool:
        """Whether the noise says how strong it is, so that `sigmas` do not."""
        return isinstance(self.noise, Noise) and not isinstance(self.noise, Correlated)

    def with_level_on(self, clean: NDArray) -> "_Experiment":
        """A noise that has its own level is run once, and labelled with that level on this signal."""
        if not self.noise_has_own_level:
            return self
        assert isinstance(self.noise, Noise)
        level = np.sqrt(np.mean(np.square(self.noise.std(clean), dtype=float)))
        return replace(self, sigmas=[float(f"{level:.3g}")])

    def run(self, title: str, clean: NDArray, peak: float, seed: int, warm_up: bool) -> Iterator[Outcome]:
        """Measure each method on one signal. All methods and noise levels share one draw of noise."""
        noisy = {sigma: self._noisy(clean, sigma, seed) for sigma in self.sigmas}

        for name, method in self.methods.items():
            denoiser = self._denoiser(method, clean)
            bits, bits_kind = self._bits(method, clean)
            if warm_up:
                denoiser(noisy[self.sigmas[0]].copy(), self.sigmas[0])

            for sigma in self.sigmas:
                estimate, seconds = _timed(denoiser, noisy[sigma].copy(), sigma)
                yield Outcome(
                    model=name,
                    signal=title,
                    sigma=sigma,
                    psnr=psnr(clean, estimate, peak),
                    ssim=ssim(clean, estimate, peak),
                    bits=bits,
                    bits_kind=bits_kind,
                    seconds=seconds,
                )

    def _noisy(self, clean: NDArray, sigma: float, seed: int) -> NDArray:
        if not isinstance(self.noise, Noise):
            return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)
        noise = Noise(sigma, spectrum=self.noise) if isinstance(self.noise, Correlated) else self.noise
        return noise.added_to(clean.astype(float), seed)

    def _denoiser(self, method: Model | Denoiser, clean: NDArray) -> Denoiser:
        """The method as a function. Only an oracle makes use of the clean signal."""
        if not isinstance(method, Model):
            return method
        model = method.given(clean)
        takes_sigma = self.noise is None or isinstance(self.noise, Correlated)

        def denoiser(y: NDArray, sigma: float) -> NDArray:
            level = sigma if takes_sigma else None
            return denoise(y, level, model=model, transform=self.transform, noise=self.noise, effort=self.effort)

        return denoiser

    def _bits(self, method: Model | Denoiser, clean: NDArray) -> tuple[float | None, str | None]:
        """An outcome's `bits` and `bits_kind`."""
        if not self.with_bits or not isinstance(method, Model):
            return None, None
        try:
            result = score(clean, method, transform=self.transform, progress=False)
        except (TypeError, ValueError):
            # The model has no density, the transform is redundant, or the signal does not suit them.
            return None, None

        kind = result.kind
        if not result.held_out:
            kind += ", in sample"
        return float(result), kind


def _timed(denoiser: Denoiser, noisy: NDArray, sigma: float) -> tuple[NDArray, float]:
    """The estimate, and the seconds that it took."""
    start = time.perf_counter()
    estimate = np.asarray(denoiser(noisy, sigma))
    return estimate, time.perf_counter() - start


def _distinct_noise_levels(sigma: ArrayLike) -> list[float]:
    sigmas = [noise_level("sigma", value) for value in np.ravel(sigma).tolist()]
    return list(dict.fromkeys(sigmas))


def _warn_of_misread_sigma(sigma: ArrayLike, experiment: _Experiment, channel_axis: int | None) -> None:
    """Warn if `sigma` seems to be meant as in `denoise`: as the read noise, or as a level for each channel."""
    given = np.ravel(sigma).tolist()
    if experiment.noise_has_own_level:
        # Only the very object tells the default from a 25 that was typed. No read noise is what is added anyway.
        if sigma is not _DEFAULT_SIGMA and any(given):
            message = "sigma was not used: this noise has its own level, and no read noise is added to it; leave it out"
            warnings.warn(message, stacklevel=3)
        return

    # A list of levels to try has no repeats, and is nearly always in order.
    has_repeats = len(given) > len(experiment.sigmas)
    is_in_order = given in (sorted(given), sorted(given, reverse=True))
    if has_repeats or (channel_axis is not None and not is_in_order):
        levels = ", ".join(f"{level:g}" for level in experiment.sigmas)
        message = (
            f"sigma lists the noise levels to try in turn ({levels}), and not a level for each channel as in denoise; "
            "give each level once and in order"
        )
        warnings.warn(message, AmbiguousInputWarning, stacklevel=3)


def _by_name(methods: Methods) -> dict[str, Model | Denoiser]:
    """Each method under the name that its rows will have. A name that comes again gets a number."""
    named = {}
    if isinstance(methods, Mapping):
        for key, method in methods.items():
            named[str(key)] = _resolved(method)
    else:
        if isinstance(methods, str) or not isinstance(methods, Sequence):
            methods = [methods]
        for position, method in enumerate(methods, start=1):
            name = _default_name(method)
            if name in named:
                name = f"{name} ({position})"
            named[name] = _resolved(method)

    if not named:
        raise ValueError("models must hold at least one model, got none")
    return named


def _default_name(method: Method) -> str:
    if isinstance(method, str):
        return method
    if hasattr(method, "label"):
        return method.label
    return getattr(method, "__name__", "function")


def _resolved(method: Method) -> Model | Denoiser:
    """The method itself, or the model that it names."""
    if isinstance(method, type):
        raise TypeError(f"models must be instances, such as {method.__name__}(), got the class")
    if callable(method):
        return method
    return registry.get(method)


def _scored_models(methods: dict[str, Model | Denoiser], rows: list[Outcome]) -> list[Model]:
    scored = {row.model for row in rows if row.bits is not None}
    return [method for name, method in methods.items() if name in scored and isinstance(method, Model)]
