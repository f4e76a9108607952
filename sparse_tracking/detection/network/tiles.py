"""Parts of a large frame, which a network sees in turns and so at a higher resolution."""

import itertools
import math
from collections.abc import Callable, Iterable

from sparse_tracking.detection.messages import Detection, TileDetections
from sparse_tracking.imaging.boxes import Box, shifted
from sparse_tracking.io.sources import dropped

LEAST_GAIN = 1.5
"""The enlargement under which tiles cost the whole frame more passes than they are worth."""

_OVERLAP = 0.1  # Of a tile's side, so that what one cuts is whole in the next if it is small.
_MARGIN = 3.0  # Pixels. A box this close to a tile's inner edge is probably cut by it.
_FULL = 0.9  # A scale from which more tiles show nothing new.
_ALIKE = 0.85  # Scales differ by this much merely as the input's sides are rounded.


def layout(
    shape: tuple[int, ...], most: int, scale: Callable[[tuple[int, int]], float]
) -> list[Box]:
    """Return at most `most` tiles that cover a frame, or none if they would gain too little.

    Args:
        shape: The frame's.
        most: `net.tiles`.
        scale: Returns the network's input pixels for each of a picture of some shape.
    """
    height, width = shape[:2]

    def size(grid: tuple[int, int]) -> tuple[int, int]:
        rows, columns = (count - (count - 1) * _OVERLAP for count in grid)
        return math.ceil(height / rows), math.ceil(width / columns)

    scales = {
        (rows, columns): scale(size((rows, columns)))
        for rows in range(1, most + 1)
        for columns in range(1, most // rows + 1)
    }
    # The fewest that show all the detail, or else the finest. Of those, squarer ones cut less.
    if enough := [grid for grid in scales if scales[grid] >= _FULL]:
        grid = min(enough, key=lambda grid: (math.prod(grid), sum(size(grid))))
    else:
        finest = (grid for grid in scales if scales[grid] >= _ALIKE * max(scales.values()))
        grid = min(finest, key=lambda grid: sum(size(grid)))
    if min(scales[grid], 1.0) < LEAST_GAIN * scales[1, 1]:
        return []
    (rows, columns), (h, w) = grid, size(grid)
    return [
        Box((width - w) * c // max(columns - 1, 1), (height - h) * r // max(rows - 1, 1), w, h)
        for r, c in itertools.product(range(rows), range(columns))
    ]


def in_frame(found: Iterable[Detection], tile: Box, shape: tuple[int, ...]) -> TileDetections:
    """Return what was found in a tile in the frame's pixels, without what the tile cuts."""
    x, y, w, h = tile
    left, top = (side + _MARGIN if side else -math.inf for side in (x, y))
    right = x + w - _MARGIN if x + w < shape[1] else math.inf
    bottom = y + h - _MARGIN if y + h < shape[0] else math.inf

    def is_whole(box: Box) -> bool:
        return left < box.x and top < box.y and box.x + box.w < right and box.y + box.h < bottom

    moved = [one._replace(box=shifted(one.box, x, y)) for one in found]
    whole = TileDetections((one for one in moved if is_whole(one.box)), tile)
    dropped.count(len(moved) - len(whole), "boxes cut by a tile's edge (net.tiles)", routine=True)
    return whole
