"""Captions, and finding places for them where they hide nothing that matters."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.io.outputs.lettering import lettering

Picture = NDArray[np.uint8]
"""8-bit BGR, ready to show."""
Colour = tuple[int, int, int]
Corners = tuple[int, int, int, int]
"""Left, top, right and bottom."""

_LONGEST = 24
"""Letters of a name; more are cut."""


def shortened(name: str) -> str:
    """Return a name on one short line."""
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST else name[: _LONGEST - 2] + ".."


@functools.lru_cache(maxsize=1024)
def plate(words: tuple[str, ...], size: int, ink: Colour, ground: Colour) -> Picture:
    """Return a caption. Its words are set one by one, as most of them recur."""
    gap = lettering(" ", size)[:, : max(size // 4, 2)]
    cover = np.hstack([gap, *(part for word in words for part in (lettering(word, size), gap))])
    shades: Picture = np.linspace(ground, ink, 256).round().astype(np.uint8)
    return shades[cover]


class CaptionPlacer:
    """The free room of one picture."""

    def __init__(self, picture: Picture) -> None:
        self._picture = picture
        self._taken = np.zeros(picture.shape[:2], np.bool_)

    def reserve(self, box: Corners) -> None:
        """Keep captions off a box."""
        left, top, right, bottom = (max(side, 0) for side in box)
        self._taken[top:bottom, left:right] = True

    def put(self, caption: Picture, places: Iterable[tuple[int, int]]) -> int | None:
        """Draw it at the first free one of some top left corners, and return which that was."""
        rows, columns = self._picture.shape[:2]
        caption = caption[:rows, :columns]
        height, width = caption.shape[:2]
        for number, (x, y) in enumerate(places):
            x, y = max(min(x, columns - width), 0), max(min(y, rows - height), 0)
            area = np.s_[y : y + height, x : x + width]
            if not self._taken[area].any():
                self._taken[area], self._picture[area] = True, caption
                return number
        return None

    def put_beside(self, captions: Sequence[Picture], box: Corners, usual: int) -> int | None:
        """Draw the first of `captions` that fits against `box`, and return on which side.

        The `usual` side is tried first, so that a caption does not hop about.
        """
        left, top, right, bottom = box
        for caption in captions:
            height, width = caption.shape[:2]
            places = [
                *((left, top - height), (right - width, top - height), (left, top)),
                *((left, bottom), (right - width, bottom), (right, top), (left - width, top)),
                *((right, bottom - height), (left - width, bottom - height)),
            ]
            found = self.put(caption, [places[usual], *places])
            if found is not None:
                return found - 1 if found else usual
        return None
