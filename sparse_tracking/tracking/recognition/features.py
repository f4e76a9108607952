"""What the classifiers see of a picture: two fine descriptions and two coarse ones.

All ignore gain and offset, and none is trained.

| Part | What | Side of the picture |
|---|---|---|
| `EDGES` | 8 unsigned gradient orientations in 6x6 cells | 64 |
| `TEXTURE` | 28 Gabor filters, by sign, in 4x4 cells | 32 |
| `OUTLINE` | 12 signed gradient orientations in 4x4 cells | 16 |
| `SHADING` | the pixels, less their surroundings | 16 |
"""

import functools
import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.gradients import cell_means
from sparse_tracking.imaging.images import Floats
from sparse_tracking.runtime import compile_for
from sparse_tracking.tracking.recognition.views import PICTURE_SIDE

EDGES, TEXTURE, OUTLINE, SHADING = itertools.starmap(
    slice, itertools.pairwise(itertools.accumulate((0, 8 * 6**2, 56 * 4**2, 12 * 4**2, 16**2)))
)

COARSE_SIDE = 16
_SURROUNDINGS = 3.0
"""The deviation of their Gaussian, in coarse pixels."""
_WINDOW = 6
_BATCH = 8  # Pictures whose outlines are computed in one call. Chosen.
_GABOR_SCALES = ((1.6, 7.0, 8), (1.1, 3.8, 6))
"""The envelope's deviation and the wavelength in pixels, and the number of directions."""

Describe = Callable[[NDArray[np.uint8]], Floats]


@functools.cache
def compiled_features(device: str) -> Describe:
    """Return `features`, compiled, as a function on the host."""
    example = jax.ShapeDtypeStruct((PICTURE_SIDE, PICTURE_SIDE), np.uint8)
    compiled = compile_for(device, features, example)
    return lambda picture: np.asarray(compiled(picture))


@functools.cache
def compiled_outlines(device: str) -> Callable[[Floats], Floats]:
    """Return `_outline` for any number of coarse pictures, compiled, as a function on the host."""
    example = jax.ShapeDtypeStruct((_BATCH, COARSE_SIDE, COARSE_SIDE), np.float32)
    compiled = compile_for(device, jax.vmap(_outline), example, name="outlines")

    def outlines(coarse: Floats) -> Floats:
        batches = np.resize(coarse, (-(-len(coarse) // _BATCH), *example.shape))
        return np.concatenate([compiled(batch) for batch in batches])[: len(coarse)]

    return outlines


def _outline(coarse: jax.Array) -> jax.Array:
    """`OUTLINE` less each orientation's mean, since all vehicles have level and upright edges."""
    cells = _orientations(coarse / (coarse.std() + 1e-3), count=12, cells=4, signed=True)
    centred = (cells - cells.mean(axis=(1, 2), keepdims=True)).ravel()
    return centred * jax.lax.rsqrt(centred @ centred + 1e-9)


def features(picture: jax.Array) -> jax.Array:
    """Describe a `(64, 64)` picture by its four parts, each of zero mean and unit length."""
    pixels = picture.astype(jnp.float32)
    pixels = (pixels - pixels.mean()) / (pixels.std() + 1e-3)
    shrink, blur = _shrinking(COARSE_SIDE), _blurring()
    coarse = jnp.matmul(shrink, pixels) @ shrink.T
    parts = (
        _orientations(pixels, count=8, cells=6, signed=False),
        _texture(pixels),
        _orientations(coarse, count=12, cells=4, signed=True),
        coarse - blur @ coarse @ blur.T,
    )
    centred = (part.ravel() - part.mean() for part in parts)
    return jnp.concatenate([part / (jnp.linalg.norm(part) + 1e-6) for part in centred])


def _orientations(pixels: jax.Array, count: int, cells: int, signed: bool) -> jax.Array:
    """The roots of orientation histograms, with weak cells raised part of the way."""
    padded = jnp.pad(pixels, 1, mode="edge")
    across = (padded[1:-1, 2:] - padded[1:-1, :-2])[None]
    down = (padded[2:, 1:-1] - padded[:-2, 1:-1])[None]
    step = (2 if signed else 1) * np.pi / count
    angles = np.arange(count, dtype=np.float32)[:, None, None] * step
    along = across * np.cos(angles) + down * np.sin(angles)
    floor = float(np.cos(step)) * jnp.sqrt(across**2 + down**2)
    histograms = cell_means(jnp.maximum((along if signed else jnp.abs(along)) - floor, 0), cells)
    energy = histograms.sum(axis=0, keepdims=True)
    return jnp.sqrt(histograms * jax.lax.rsqrt(energy + 0.2 * energy.mean() + 1e-12))


def _texture(pixels: jax.Array) -> jax.Array:
    """The roots of the pooled Gabor responses that stand out at their place."""
    side = PICTURE_SIDE // 4
    cutter = _window_cutter()
    windows = (jnp.matmul(cutter, pixels) @ cutter.T).reshape(_WINDOW, side, _WINDOW, side)
    windows = windows.transpose(0, 2, 1, 3).reshape(_WINDOW**2, side**2)
    variances = _column_means(windows**2) - _column_means(windows) ** 2
    responses = jnp.matmul(_gabor_filters(), windows) * jax.lax.rsqrt(variances + 0.05)
    typical = _column_means(jnp.abs(responses))
    strong = jnp.maximum(jnp.concatenate([responses, -responses]) - typical, 0)
    return jnp.sqrt(cell_means(strong.reshape(-1, side, side), 4))


def _column_means(values: jax.Array) -> jax.Array:
    """As a product, which XLA runs several times faster on a CPU than a reduction."""
    return jnp.matmul(np.full((1, len(values)), 1 / len(values), np.float32), values)


def _shrinking(side: int) -> Floats:
    """Return the `(side, 64)` matrix that averages runs of pixels."""
    return np.asarray(np.eye(PICTURE_SIDE, dtype="f").reshape(side, -1, PICTURE_SIDE).mean(axis=1))


def _blurring() -> Floats:
    places = np.arange(COARSE_SIDE)
    weights = np.exp(-((places[:, None] - places) ** 2) / (2 * _SURROUNDINGS**2))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def _window_cutter() -> Floats:
    """Return the matrix that halves an axis and lays out its windows, which are 2 pixels apart."""
    side = PICTURE_SIDE // 2
    places = np.arange(_WINDOW)[:, None] + np.arange(0, side, 2) - (_WINDOW - 2) // 2
    return np.asarray(_shrinking(side)[places.clip(0, side - 1).ravel()])


def _gabor_filters() -> Floats:
    """Return `(filters, 36)`: even and odd ones of zero mean, the finer weighted more."""
    y, x = np.mgrid[:_WINDOW, :_WINDOW].reshape(2, -1) - (_WINDOW - 1) / 2
    filters = []
    for deviation, wavelength, directions in _GABOR_SCALES:
        envelope = np.exp(-(x**2 + y**2) / (2 * deviation**2))
        for angle in np.arange(directions) * np.pi / directions:
            phase = (x * np.cos(angle) + y * np.sin(angle)) * 2 * np.pi / wavelength
            for wave in (np.cos(phase), np.sin(phase)):
                weights = envelope * (wave - np.average(wave, weights=envelope))
                filters.append(weights / (np.linalg.norm(weights) * wavelength))
    return np.array(filters, np.float32)
