"""Clocks and text that a camera burns into its picture.

A line of text is a wide, low band that is crowded with strong upright edges, many of which stay
on the very same pixels. A row of windows before a fixed camera is one too, so what is found here
must not hide a target that is larger than it.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Floats

Mask = NDArray[Any]
"""Bytes: 255 on the pixels meant, 0 on the others."""

_EVERY = 4
"""Frames between two looks."""
_RATE = 0.25
"""The weight of a look in the running mean of the edges."""
_MOST_CREDIT = 25
"""For how many looks a line that was long there is kept without being found."""
_CONTRASTS = (0.12, 0.3)
"""The least heights of a letter's edge, as shares of the picture's range. The lower finds faint
text on plain ground, and the higher parts bold text from a busy scene."""

# Sizes are in the pixels of the shrunk picture.
_ACROSS = np.array([[-1, 0, 1]], np.float32)
_LETTER_GAP = np.ones((1, 15), np.uint8)  # Bridges the space between words of a wide font too.
_SMALLEST_WORD = np.ones((3, 13), np.uint8)
_MARGIN = 3
_LOWEST = 4
_TALLEST = 0.15
"""Of a line of text, as a share of the picture's height."""
_LEAST_ASPECT = 3.0
"""Width over height. Four letters reach it, and vehicles hardly do."""
_CROWDED = 0.3
"""The least share of a line's pixels that are edges."""
_FEWEST_STROKES = 5
"""How many separate edges a row of a line crosses, on average."""
_STEADY = 0.5
"""The least share of their strength that stays. The others are digits that change."""
_BESIDE = 0.4
"""How strong edges may be just above and below a line, against its own. A fence's go on."""
_AS_BUSY = 0.8
"""How strong a column's edges must be, against the line's, to belong to a changing digit."""
_MOST_CHANGING = 3
"""How far digits that never stay may go on beyond a line's end, in its heights."""
_WITHIN = 0.8
"""A blob with this share of its pixels on lettering is lettering."""
_WHOLE_LINE = 0.6
"""But one with this share of the line's length is a vehicle that has stopped: text changes a few
letters at a time."""


class Lettering:
    """Finds the lettering in one stream of grey pictures.

    Attributes:
        mask: The lines of text with a margin, in the frame's pixels; None if there are none.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.mask: Mask | None = None
        self._slopes = np.zeros(shape, np.float32)
        self._credit = np.zeros(shape, np.uint8)
        self._too_tall = np.ones((int(_TALLEST * shape[0]) | 1, 1), np.uint8)
        self._last: Mask | None = None
        self._frames = 0

    def update(self, grey: Floats, span: float) -> bool:
        """Take the next picture, whose values have a range of `span`. Say if `mask` is new."""
        looks, between = divmod(self._frames, _EVERY)
        self._frames += 1
        if between or span <= 0:
            return False
        slopes = cv2.convertScaleAbs(cv2.filter2D(grey, -1, _ACROSS), alpha=255 / span)
        cv2.accumulateWeighted(slopes, self._slopes, max(1 / (looks + 1), _RATE))
        usual = cv2.convertScaleAbs(self._slopes)
        steady = slopes if self._last is None else cv2.min(cv2.min(slopes, self._last), usual)
        self._last = slopes
        found = np.zeros(grey.shape, np.uint8)
        for contrast in _CONTRASTS:
            edges = cv2.threshold(steady, contrast * 255, 255, cv2.THRESH_BINARY)[1]
            bands = cv2.morphologyEx(edges, cv2.MORPH_CLOSE, _LETTER_GAP)
            # A pole or a tree that a line crosses is cut out of it, lest the two be judged as one.
            low = cv2.morphologyEx(bands, cv2.MORPH_TOPHAT, self._too_tall)
            words = cv2.morphologyEx(low, cv2.MORPH_OPEN, _SMALLEST_WORD)
            for outline in cv2.findContours(words, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
                _, y, _, h = box = cv2.boundingRect(outline)
                if _is_text(box, edges, usual, steady):
                    left, right = _ends(box, usual)
                    corners = (left, y - _MARGIN), (right, y + h + _MARGIN)
                    cv2.rectangle(found, *corners, (2 if looks else 3,), cv2.FILLED)
        # Each look that finds a line earns it one that does not, as when it lies on clutter. It
        # takes two to count, so a passing vehicle does not; the first frame has no time for that.
        self._credit = np.asarray(cv2.subtract(self._credit + found, np.ones_like(found)), np.uint8)
        np.minimum(self._credit, _MOST_CREDIT, out=self._credit)
        self.mask = (self._credit > 1) * np.uint8(255) if self._credit.max() > 1 else None
        return True


def _is_text(box: Any, edges: Mask, usual: Mask, steady: Mask) -> bool:
    x, y, w, h = box
    if w < _LEAST_ASPECT * h or not _LOWEST <= h <= _TALLEST * len(edges):
        return False
    line = np.s_[y : y + h, x : x + w]
    strength = cv2.mean(usual[line])[0]
    beside = (usual[max(y - 3, 0) : max(y - 1, 0)], usual[y + h + 1 : y + h + 3])
    return (
        cv2.countNonZero(edges[line]) >= _CROWDED * w * h
        and np.count_nonzero(edges[line][:, 1:] > edges[line][:, :-1]) >= _FEWEST_STROKES * h
        and cv2.mean(steady[line])[0] >= _STEADY * strength
        and all(
            cv2.mean(rows[:, x : x + w])[0] <= _BESIDE * strength for rows in beside if rows.size
        )
    )


def _ends(box: Any, usual: Mask) -> tuple[int, int]:
    """Return the columns between which a line runs, with its changing digits and one to spare."""
    x, y, w, h = box
    columns = usual[y : y + h].mean(axis=0)
    busy = columns > _AS_BUSY * columns[x : x + w].mean()
    reaches = []
    for beyond in (busy[:x][::-1], busy[x + w :]):
        places = np.flatnonzero(np.append(True, beyond[: _MOST_CHANGING * h]))
        joined = np.append(True, np.diff(places) <= 2 * h // 3).cumprod() > 0
        reaches.append(int(places[joined][-1]) + _MARGIN + h // 2)
    return x - reaches[0], x + w + reaches[1]


def drop_blobs_within(foreground: Mask, lettering: Mask) -> None:
    """Clear, in place, the blobs that lie almost wholly on lettering."""
    shared: Mask = foreground & lettering
    if not cv2.countNonZero(shared):
        return
    for outline in cv2.findContours(foreground, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y, w, h = cv2.boundingRect(outline)
        box = np.s_[y : y + h, x : x + w]
        if cv2.countNonZero(shared[box]) < _WITHIN * cv2.countNonZero(foreground[box]):
            continue
        row, middle = lettering[y + h // 2] > 0, x + w // 2
        line = row[middle:].cumprod().sum() + row[:middle][::-1].cumprod().sum()
        if w < _WHOLE_LINE * line:
            cv2.drawContours(foreground, [outline], 0, (0,), cv2.FILLED)
