"""Frames on the host: checks, and crops whose cost does not depend on the frame's size."""

import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, shifted

Image = NDArray[Any]
"""Grey `(height, width)` or BGR `(height, width, 3)`: uint8, uint16, int16, float32 or float64."""

Floats = NDArray[np.float32]

LONGEST_SIDE = 8192
"""The widest or tallest frame accepted, in pixels."""

_DENSE = 3  # With more pixels than this to a sample, interpolation alone would alias.
_SMALL_AREA = 200 * 200
_SUSPECT = 4.0  # Pixels are examined for outliers if one is so many deviations out. Chosen.
_OUTLIERS = 0.02  # The largest share of the pixels that may be outliers at each end. Chosen.
_FENCE = 1.0  # Outliers lie beyond the other pixels by this multiple of their range. Tuned on SOT.
# Where that range is sampled. Multiples of the golden ratio favour no column or channel. Chosen.
_RANKED = np.arange(610) * (math.sqrt(5) - 1) / 2 % 1
_NATIVE_TYPES = tuple(map(np.dtype, ("uint8", "uint16", "int16", "float32", "float64")))


def check_frame(frame: object) -> Image:
    """Return `frame` as an `Image`, without a copy where it is one, or say why it is not."""
    if not isinstance(frame, np.ndarray):
        raise InputError(f"a frame is a NumPy array, not {type(frame).__name__}")
    if frame.dtype.kind not in "buif":
        raise InputError(f"a frame holds integers or floats, not {frame.dtype}")
    image = frame
    if image.ndim == 3 and image.shape[2] == 1:
        image = image[..., 0]
    elif image.ndim == 3 and image.shape[2] == 4:
        image = image[..., :3]
    if image.ndim < 2 or image.shape[2:] not in ((), (3,)) or min(image.shape[:2]) < 2:
        raise InputError(
            f"a frame is grey (height, width) or BGR (height, width, 3), and at least 2x2; "
            f"this one has shape {frame.shape}"
        )
    if max(image.shape) > LONGEST_SIDE:
        raise InputError(
            f"a {image.shape[1]}x{image.shape[0]} frame is over the limit of "
            f"{LONGEST_SIDE} pixels a side"
        )
    return np.ascontiguousarray(image, None if image.dtype in _NATIVE_TYPES else np.float32)


def crop(image: Image, region: Box, shape: tuple[int, int]) -> Floats:
    """Resample `region` to `shape` (rows, columns), with the image's channels and units.

    The border is repeated beyond the image, and the pixels are `winsorised`. A region much larger
    than `shape` is sampled twice as densely and averaged. All arithmetic is in float32, so equal
    values give equal crops whatever their type.
    """
    rows, columns = shape
    area = region.w * region.h
    density = 2 if area > _DENSE * rows * columns else 1
    if area > max(_DENSE * rows * columns, _SMALL_AREA):
        # Too many pixels to convert them all, and enough that the nearest one will do.
        pixels = winsorised(resample(image, region, (2 * rows, 2 * columns), cv2.INTER_NEAREST))
    else:
        pixels = resample(*_part(image, region), (rows * density, columns * density))
    if density > 1:
        pixels = np.asarray(cv2.resize(pixels, (columns, rows), interpolation=cv2.INTER_AREA))
    return pixels


def source_of(
    image: Image, region: Box, shape: tuple[int, int], angle: float = 0.0
) -> tuple[Floats, Box, float]:
    """Return the pixels that `resample` needs for `region`, and its box and angle in them.

    Together they are a quicker `crop`, for a region that is wanted in several forms. A large
    region is shrunk in the image's own type, so it is rounded to the image's levels.
    """
    rows, columns = shape
    if region.w * region.h <= _DENSE * rows * columns:
        return *_part(image, region, angle), angle
    samples = resample(image, region, (2 * rows, 2 * columns), cv2.INTER_NEAREST, angle)
    samples = finite(samples) if samples.dtype.kind == "f" else samples
    shrunk = cv2.resize(samples, (columns, rows), interpolation=cv2.INTER_AREA)
    return winsorised(shrunk), Box(0, 0, columns, rows), 0.0


def resample(
    pixels: Image,
    region: Box,
    shape: tuple[int, int],
    method: int = cv2.INTER_LINEAR,
    angle: float = 0.0,
) -> Image:
    """Interpolate `region`, turned clockwise by `angle`, at `shape`. The border is repeated."""
    step_x, step_y = region.w / shape[1], region.h / shape[0]
    (x, y), cos, sin = region.centre, math.cos(angle), math.sin(angle)
    left, top = (step_x - region.w) / 2, (step_y - region.h) / 2
    across = step_x * cos, -step_y * sin, x - 0.5 + left * cos - top * sin
    down = step_x * sin, step_y * cos, y - 0.5 + left * sin + top * cos
    return cv2.warpAffine(
        pixels,
        np.array([across, down]),
        shape[::-1],
        flags=method | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )


def _part(image: Image, region: Box, angle: float = 0.0) -> tuple[Floats, Box]:
    """Return the `winsorised` pixels under a turned region, and its box in them."""
    x, y, w, h = region.enclosing(angle)
    (top, bottom), (left, right) = _span(y, h, image.shape[0]), _span(x, w, image.shape[1])
    return winsorised(image[top:bottom, left:right]), shifted(region, -left, -top)


def _span(start: float, length: float, limit: int) -> tuple[int, int]:
    """Return the pixels, at least one, that interpolation over a stretch reads."""
    first = min(max(math.floor(start) - 1, 0), limit - 1)
    return first, min(max(math.ceil(start + length) + 1, first + 1), limit)


def finite(pixels: Image) -> Floats:
    """Return pixels as float32, with their gaps filled."""
    floats = pixels.astype(np.float32, copy=False)
    return fill_gaps(floats) if pixels.dtype.kind == "f" else floats


def winsorised(pixels: Image) -> Floats:
    """Return `finite` pixels, with the few that lie far from all the others clipped.

    In 16 bits, one glint or stuck pixel would otherwise have more variance than a whole vehicle.
    """
    floats = finite(pixels)
    values = floats.reshape(1, -1)
    mean, deviation = (one.item() for one in cv2.meanStdDev(values))
    least, most, _, _ = cv2.minMaxLoc(values)
    if max(most - mean, mean - least) <= _SUSPECT * deviation:
        return floats
    ranked = np.sort(values.take((_RANKED * values.size).astype(np.intp)))
    skipped = round(_OUTLIERS * len(ranked))
    low, high = float(ranked[skipped]), float(ranked[-1 - skipped])
    reach = _FENCE * (high - low)
    return floats.clip(low - reach, high + reach) if reach else floats


def fill_gaps(pixels: Floats) -> Floats:
    """Replace values that are not finite by the mean of the others."""
    finite = np.isfinite(pixels)
    if finite.all():
        return pixels
    mean = pixels[finite].mean(dtype=np.float64) if finite.any() else 0.0
    return np.where(finite, pixels, np.float32(mean))


def to_grey(pixels: Floats) -> Floats:
    """Return the luminance of BGR pixels; grey ones as they are."""
    return pixels if pixels.ndim == 2 else np.asarray(cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY))


def standardise(pixels: Floats) -> Floats:
    """Remove gain and offset: zero mean and unit deviation, or all zeros where flat."""
    level, spread = cv2.meanStdDev(pixels.reshape(1, -1))
    mean, deviation = level.item(), spread.item()
    if deviation <= 1e-6 * abs(mean) + 1e-30:
        return np.zeros_like(pixels)
    return (pixels - mean) * (1 / deviation)


def grey_patch(image: Image, region: Box, shape: tuple[int, int]) -> Floats:
    """Return `region` as a standardised grey patch of `shape`."""
    return standardise(to_grey(crop(image, region, shape)))
