"""The overlay mask: pixels that are known to be fixed to the picture, and their inpainting."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Floats, Image

WIDEST = 9  # Strokes and specks narrower than so many pixels may be overlay. Tuned on SOT.
_LUMINANCE = np.array([0.114, 0.587, 0.299], np.float32)  # From ITU-R BT.601.

Places = NDArray[Any]
"""`(..., 2)` rows and columns."""


class OverlayMask(NamedTuple):
    """Fixed pixels, and how to paint them over.

    Attributes:
        places: `(count, 2)`.
        levels: Their grey.
        slack: By how much that may change.
        sources: `(count, 4, 2)`, the nearest free pixel in each direction.
        weights: `(count, 4)`, their shares.
    """

    places: Places
    levels: Floats
    slack: Floats
    sources: Places
    weights: Floats


def mask_at(places: Places, levels: Floats, slack: Floats, image: Image) -> OverlayMask | None:
    """Return the mask at `places` in a frame like `image`, or None if it is empty."""
    if not len(places):
        return None
    corner = places.min(axis=0) - WIDEST
    taken = np.zeros(places.max(axis=0) - corner + WIDEST + 1, bool)
    taken[tuple((places - corner).T)] = True
    ways = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
    rays = places[:, None, None] + ways[:, None] * np.arange(1, WIDEST + 1)[:, None]
    free = ~taken[rays[..., 0] - corner[0], rays[..., 1] - corner[1]]
    distances = free.argmax(axis=2) + 1
    weights = free.any(axis=2) / distances + 1e-6
    sources = places[:, None] + ways * distances[..., None]
    sources = sources.clip(0, np.subtract(image.shape[:2], 1))
    return OverlayMask(
        places, levels, slack, sources, (weights / weights.sum(1)[:, None]).astype("f4")
    )


def inpainted(image: Image, mask: OverlayMask, corner: Places) -> Image:
    """Inpaint the mask in a picture that begins at `corner` of the frame."""
    last = np.subtract(image.shape[:2], 1)
    places, sources = ((p - corner).clip(0, last) for p in (mask.places, mask.sources))
    fills = np.einsum("ij,ij...->i...", mask.weights, image[sources[..., 0], sources[..., 1]])
    clean = image.copy()
    clean[tuple(places.T)] = fills if image.dtype.kind == "f" else np.rint(fills)
    return clean


def grey_at(image: Image, places: Places) -> Floats:
    """Return the luminance at `places`."""
    values = image[places[..., 0], places[..., 1]].astype(np.float32)
    return np.asarray(values @ _LUMINANCE if image.ndim == 3 else values, np.float32)
