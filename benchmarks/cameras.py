"""Simulated cameras, on scenes made from Train400. They choose the constants of `gsmtree/signals/_processed.py`."""

import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray
from PIL import Image

from benchmarks._protocol import parser, print_tables, read, table
from benchmarks.noise import clipped_psnr, infer, is_covered
from gsmtree.signals import _processed

SIDE = 320
GAMMA = 2.2
FRAMES_IN_MEAN = 24
READ_NOISE = 3  # in photons

TO_OPPONENT = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]])  # JPEG's YCbCr


class Camera(NamedTuple):
    photons: float  # at white
    chroma_blur: float  # in pixels
    smoothing: float  # the share of flat parts' fine luma that it takes out
    jpeg_quality: int | None

    def frame(self, scene: NDArray, rng: np.random.Generator) -> NDArray:
        """One exposure of a scene on 0..255, as the camera's file would hold it."""
        rows, columns = np.indices(scene.shape[:2])
        site = rows % 2 + columns % 2
        light = self.photons * (scene[rows, columns, site] / 255) ** GAMMA
        raw = rng.poisson(light) + READ_NOISE * rng.standard_normal(light.shape)

        linear = demosaicked(raw / self.photons, site)
        picture = 255 * linear.clip(0, 1) ** (1 / GAMMA)
        picture = np.rint(self.smoothed(picture)).clip(0, 255).astype(np.uint8)
        return picture.astype(float) if self.jpeg_quality is None else compressed(picture, self.jpeg_quality)

    def mean_and_frame(self, scene: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """The mean of many frames, and one more frame."""
        return np.mean([self.frame(scene, rng) for _ in range(FRAMES_IN_MEAN)], axis=0), self.frame(scene, rng)

    def smoothed(self, picture: NDArray) -> NDArray:
        """Blur the chroma, and take fine detail out of the luma where it is weak."""
        opponent = picture @ TO_OPPONENT.T
        opponent[..., 1:] = scipy.ndimage.gaussian_filter(opponent[..., 1:], (self.chroma_blur, self.chroma_blur, 0))

        detail = opponent[..., 0] - scipy.ndimage.gaussian_filter(opponent[..., 0], 1)
        energy = scipy.ndimage.uniform_filter(detail**2, 5)
        flatness = np.minimum(np.quantile(energy, 0.25) / energy, 1)
        opponent[..., 0] -= self.smoothing * flatness * detail
        return opponent @ np.linalg.inv(TO_OPPONENT).T


CAMERAS = [Camera(*values) for values in itertools.product((400, 2000), (0.7, 2.0), (0.0, 0.7), (None, 95, 85))]


def demosaicked(raw: NDArray, site: NDArray) -> NDArray:
    """Bilinear interpolation of green, and of the differences of red and blue from it."""
    kernel = np.outer([1.0, 2, 1], [1, 2, 1])

    def filled(values: NDArray, colour: int) -> NDArray:
        seen = (site == colour).astype(float)
        between = scipy.ndimage.convolve(values * seen, kernel) / scipy.ndimage.convolve(seen, kernel)
        return np.where(seen, values, between)

    green = filled(raw, 1)
    return np.stack([green + filled(raw - green, 0), green, green + filled(raw - green, 2)], axis=-1)


def compressed(picture: NDArray, quality: int) -> NDArray:
    stream = io.BytesIO()
    Image.fromarray(picture).save(stream, "jpeg", quality=quality)
    with Image.open(stream) as image:
        return np.asarray(image, float)


def coloured(grey: NDArray, rng: np.random.Generator) -> NDArray:
    """A grey picture, enlarged as a lens would blur it. Its hue follows its brightness, and drifts with the place."""
    luma = scipy.ndimage.zoom(grey, rng.uniform(1.8, 3.5))[:SIDE, :SIDE]
    chroma = []
    for _ in range(2):
        by_brightness = np.interp(luma, np.linspace(0, 255, 5), rng.normal(0, 12, 5))
        by_place = scipy.ndimage.zoom(rng.normal(0, 8, (4, 4)), SIDE / 4)
        chroma.append(by_brightness + by_place)
    return (np.stack([luma, *chroma], axis=-1) @ np.linalg.inv(TO_OPPONENT).T).clip(0, 255)


def busy_pairs(data: Path) -> Iterator[tuple[NDArray, NDArray]]:
    """The same cameras on scenes with little that is smooth. Their chroma has the detail of two other pictures."""
    paths = sorted((data / "Train400").glob("*.png"))
    for seed, camera in enumerate(CAMERAS):
        rng = np.random.default_rng(seed)
        luma, *others = (scipy.ndimage.zoom(read(paths[16 * seed + k]), 1.4)[:240, :240] for k in (5, 8, 11))
        chroma = []
        for other in others:
            by_brightness = np.interp(luma, np.linspace(0, 255, 5), rng.normal(0, 20, 5))
            chroma.append(by_brightness + 0.2 * scipy.ndimage.gaussian_filter(other - other.mean(), 1))
        scene = (np.stack([luma, *chroma], axis=-1) @ np.linalg.inv(TO_OPPONENT).T).clip(0, 255)
        yield camera.mean_and_frame(scene, rng)


def simulated_pairs(data: Path) -> Iterator[tuple[NDArray, NDArray]]:
    """Each camera has a scene of its own."""
    paths = sorted((data / "Train400").glob("*.png"))[::16]
    for seed, (camera, path) in enumerate(zip(CAMERAS, paths, strict=False)):
        rng = np.random.default_rng(seed)
        yield camera.mean_and_frame(coloured(read(path), rng), rng)


def print_constants(data: Path) -> None:
    pairs = list(simulated_pairs(data))

    def row(share: float, most: float) -> list[str]:
        with mock.patch.multiple(_processed, _WHITE_SHARE_PER_EXCESS=share, _MOST_WHITE_SHARE=most):
            posteriors = [(clean, infer(y, noise="auto")[0]) for clean, y in pairs]
        mean_psnr = np.mean([clipped_psnr(clean, post.mean) for clean, post in posteriors])
        covered = np.mean([is_covered(post, clean).mean() for clean, post in posteriors])
        return [f"{share:g}", f"{most:g}", f"{mean_psnr:.2f}", f"{covered:.0%}"]

    settings = [(0.0, 0.0), *itertools.product((0.25, 1.0, 4.0), (0.05, 0.15, 0.45))]
    header = ["white share per excess", "at most", "PSNR", "within 1.96 std"]
    table(f'`noise="auto"` on {len(pairs)} simulated cameras', header, itertools.starmap(row, settings))


def print_busy(data: Path) -> None:
    def row(name: str, pairs: Iterator[tuple[NDArray, NDArray]]) -> list[str]:
        results = []
        for clean, y in pairs:
            post, doubts = infer(y, noise="auto")
            results.append(
                [clipped_psnr(clean, post.mean) - clipped_psnr(clean, y), "may be texture" in "".join(doubts)]
            )
        gains, warned = np.transpose(results)
        loses = gains < -1
        shares = (f"{warned[part].sum():.0f} of {part.sum()}" for part in (loses, ~loses))
        return [name, f"{gains.mean():+.2f}", f"{gains.min():+.1f}", *shares]

    rows = [row("smooth", simulated_pairs(data)), row("busy", busy_pairs(data))]
    header = ["scenes", "mean gain", "worst", "warned, of those that lose over 1 dB", "of the others"]
    table('`noise="auto"` on simulated cameras, in dB', header, rows)


if __name__ == "__main__":
    print_tables(parser(__doc__).parse_args(), {}, {"constants": print_constants, "busy": print_busy})
