"""False colour: the palettes of thermal cameras, and the levels that their colours stand for."""

import functools

import cv2
import numpy as np
from numpy.typing import NDArray

_OPENCV = {
    "jet": cv2.COLORMAP_JET,
    "turbo": cv2.COLORMAP_TURBO,
    "inferno": cv2.COLORMAP_INFERNO,
    "hot": cv2.COLORMAP_HOT,
}

PALETTE_NAMES = tuple(_OPENCV)


@functools.cache
def _table(name: str) -> NDArray[np.uint8]:
    ramp = np.arange(256, dtype=np.uint8)[None]
    colours = cv2.applyColorMap(ramp, _OPENCV[name])[0].astype(np.float32)
    cells = (np.indices((32, 32, 32)).reshape(3, -1).T * 8 + 4).astype(np.float32)
    return ((colours**2).sum(axis=1)[None] - 2 * cells @ colours.T).argmin(axis=1).astype(np.uint8)


def to_levels(image: NDArray[np.uint8], name: str) -> NDArray[np.uint8]:
    """Return the level that each BGR pixel stands for in a palette."""
    cell = (image >> 3).astype(np.int32)
    return _table(name).take(cell[..., 0] << 10 | cell[..., 1] << 5 | cell[..., 2])
