"""Mask files: pictures whose black parts are to be ignored."""

import warnings
from pathlib import Path

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import LONGEST_SIDE

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "PPM", "WEBP", "GIF")
_TWO_TONED = 0.9
"""A mask with this share of its pixels near black or near its brightest is split halfway."""
_BLACK = 0.02
"""In any other, as a frame that was painted over, black is under this share of the brightest."""


def read_mask(name: str) -> NDArray[np.bool_]:
    """Return `(rows, columns)`, true where the mask in a file is black.

    Transparent pixels are the opposite of what is painted: black strokes on a clear layer are
    ignored, and white ones are all that is kept.
    """
    try:
        brightness, opaque = _read(Path(name).expanduser())
    except PIL.UnidentifiedImageError:
        raise InputError(f"mask {name}: not a picture; save it as PNG") from None
    except (OSError, ValueError, RuntimeError, PIL.Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read mask {name}: {cause}") from error
    brightness = np.where(opaque, brightness, 0)
    brightest = float(brightness.max())
    two_toned = (np.abs(brightness - brightest / 2) >= 0.375 * brightest).mean() >= _TWO_TONED
    black = brightness <= brightest * (0.5 if two_toned else _BLACK)
    ignored: NDArray[np.bool_] = opaque if black.all() else black
    if ignored.all():
        raise InputError(f"mask {name} is all black; paint white what is to be watched")
    return ignored


def _read(path: Path) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with PIL.Image.open(path, formats=_FORMATS) as picture:
            if max(picture.size) > LONGEST_SIDE:
                raise ValueError(f"it is over the limit of {LONGEST_SIDE} pixels a side")
            if picture.mode[0] in "IF":  # Deeper than 8 bits, which `convert` would clip.
                deep = np.nan_to_num(np.asarray(picture, np.float32))
                return deep, np.ones(deep.shape, bool)
            pixels = np.asarray(picture.convert("RGBA"))
    return pixels[..., :3].max(axis=2).astype(np.float32), pixels[..., 3] >= 128
