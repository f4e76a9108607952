"""The search for a lost target by its picture, with a fixed amount of work a frame.

The search only proposes. The tracker, which knows the target far better, has the last word.
"""

import itertools
import math
from collections.abc import Sequence

import cv2
import numpy as np

from sparse_tracking.detection.messages import DOUBTFUL, Detection, TrackHint
from sparse_tracking.imaging.boxes import Box, overlap, share_inside
from sparse_tracking.imaging.images import Floats, Image, crop, to_grey

_COARSE_SIDE = 12  # The target's size in the coarse search: its shape, and no detail that changes.
_FINE_SIDE = 20  # And where a find is refined.
_NEAR_PIXELS = 72  # The side of the region around its box, in the coarse search's pixels.
_TILE_PIXELS = 208  # That of a tile of the sweep: this sets the work a frame.
# Sizes tried in turn; correlation bears a seventh's error.
_NEAR_SCALES = (1.0, 1.3, 0.77, 1.0, 1.7, 0.6)
_SWEEP_SCALES = (1.0, 0.75, 1.0, 1.33, 1.0, 0.56, 1.0, 1.78)
_FINE_SCALES = (0.87, 1.0, 1.15)
_MOST_PROPOSALS = 3  # Each costs the tracker a step.
_TAKEN = 0.5  # A place that overlaps another by more is the same place.


class Search:
    """Looks near a lost track's box in every frame, and sweeps the rest of the image in tiles."""

    def __init__(self) -> None:
        self._turn = 0
        self._sweeps: dict[int, int] = {}

    def find(
        self, image: Image, grey: Floats, scale: int, tracks: Sequence[TrackHint], least: float
    ) -> list[Detection]:
        """Return candidates for one of the unseen or doubtful tracks, which take turns.

        Args:
            image: The frame.
            grey: The frame in grey, `scale` times smaller.
            scale: See `grey`.
            tracks: Every track. Places that a seen track holds are not proposed.
            least: The lowest correlation worth proposing.
        """
        unseen = [track for track in tracks if is_sought(track) and _searchable(track, image.shape)]
        self._sweeps = {track.id: self._sweeps.get(track.id, 0) for track in unseen}
        if not unseen:
            return []
        self._turn += 1
        track = unseen[self._turn % len(unseen)]
        sweep = self._sweeps[track.id]
        self._sweeps[track.id] += 1
        template = np.asarray(track.appearance, np.float32)
        box = Box(*track.box)
        whole = Box(0, 0, image.shape[1], image.shape[0])
        reach = _NEAR_PIXELS * _pixel(box.size, scale)
        near = _moved_into(Box.around(*box.centre, reach + box.w, reach + box.h), whole)
        factor, tile = _tile(box, whole, scale, sweep)
        nearby = _NEAR_SCALES[sweep % len(_NEAR_SCALES)]
        places = _peaks(grey, scale, template, near, nearby * box.w, nearby * box.h, 2)
        places += _peaks(grey, scale, template, tile, factor * box.w, factor * box.h, 3)
        taken = [track.box for track in tracks if track.state == "tracking"]
        found: list[tuple[float, Box]] = []
        for _, place in sorted(places, reverse=True):
            if len(found) < _MOST_PROPOSALS and not (
                taken and overlap(place, taken).max() > _TAKEN
            ):
                taken.append(place)
                found.append(_refine(image, template, place))
        return [
            Detection(place, min(score, 1.0), track.id)
            for score, place in sorted(found, reverse=True)
            if score >= least
        ]


def is_sought(track: TrackHint) -> bool:
    """Say whether a track is unseen or doubtful, and has a picture to search for."""
    unsure = track.state != "tracking" or track.confidence < DOUBTFUL
    return unsure and np.size(track.appearance) > 0


def _searchable(track: TrackHint, shape: tuple[int, ...]) -> bool:
    x, y, w, h = track.box
    sized = 2 <= w <= shape[1] and 2 <= h <= shape[0] and abs(x) + abs(y) < 1e6
    picture = np.asarray(track.appearance)
    return sized and picture.ndim == 2 and picture.size > 0 and picture.max() > picture.min()


def _pixel(size: float, scale: int) -> float:
    """Return how many of the image's pixels make one of the coarse search."""
    return max(size / _COARSE_SIDE, scale)


def _moved_into(region: Box, whole: Box) -> Box:
    w, h = min(region.w, whole.w), min(region.h, whole.h)
    return Box(min(max(region.x, 0), whole.w - w), min(max(region.y, 0), whole.h - h), w, h)


def _tile(box: Box, whole: Box, scale: int, sweep: int) -> tuple[float, Box]:
    """Return the size factor and the region of step number `sweep`."""
    tiles = []
    for factor in _SWEEP_SCALES:
        side = _TILE_PIXELS * _pixel(factor * box.size, scale)
        across, down = math.ceil(whole.w / side), math.ceil(whole.h / side)
        w, h = whole.w / across, whole.h / down
        tiles += [
            (
                factor,
                Box.around((i + 0.5) * w, (j + 0.5) * h, w + factor * box.w, h + factor * box.h),
            )
            for i, j in itertools.product(range(across), range(down))
        ]
    factor, tile = tiles[sweep % len(tiles)]
    return factor, _moved_into(tile, whole)


def _correlate(window: Floats, template: Floats, columns: int, rows: int) -> Floats:
    """Return the normalised correlation, with flat places scoring 0."""
    small = cv2.resize(template, (columns, rows), interpolation=cv2.INTER_AREA)
    # Without its offset, a 16-bit picture's sums of squares keep their digits.
    cv2.normalize(window, window, -1.0, 1.0, cv2.NORM_MINMAX)
    scores = cv2.matchTemplate(window, small, cv2.TM_CCOEFF_NORMED)
    return np.asarray(scores * (np.abs(scores) < 1), np.float32)


def _peaks(
    grey: Floats, scale: int, template: Floats, region: Box, w: float, h: float, count: int
) -> list[tuple[float, Box]]:
    """Return the best places for a box of `w` by `h` in `region`, with their scores."""
    pixel = _pixel(math.sqrt(w * h), scale)
    columns, rows = max(round(w / pixel), 3), max(round(h / pixel), 3)
    step_x, step_y = max(w / columns, pixel / 2), max(h / rows, pixel / 2)
    # A margin, for a target that is still partly outside.
    x, y = region.x - w / 4, region.y - h / 4
    shape = (int((region.h + h / 2) / step_y), int((region.w + w / 2) / step_x))
    if shape[0] < rows or shape[1] < columns:
        return []
    part = Box(*(value / scale for value in (x, y, shape[1] * step_x, shape[0] * step_y)))
    scores = _correlate(crop(grey, part, shape), template, columns, rows)
    peaks = []
    for _ in range(count):
        _, best, _, (i, j) = cv2.minMaxLoc(scores)
        if best > 0:
            peaks.append((best, Box(x + i * step_x, y + j * step_y, w, h)))
        scores[
            max(j - rows // 2, 0) : j + rows // 2 + 1,
            max(i - columns // 2, 0) : i + columns // 2 + 1,
        ] = 0
    return peaks


def _refine(image: Image, template: Floats, place: Box) -> tuple[float, Box]:
    """Return the best score and box close to `place` in position and size."""
    side = round(1.5 * _FINE_SIDE)
    region = Box.around(*place.centre, 1.5 * place.w, 1.5 * place.h)
    window = to_grey(crop(image, region, (side, side)))
    step_x, step_y = region.w / side, region.h / side
    found = []
    for factor in _FINE_SCALES:
        cells = round(factor * _FINE_SIDE)
        _, best, _, (i, j) = cv2.minMaxLoc(_correlate(window, template, cells, cells))
        box = Box(region.x + i * step_x, region.y + j * step_y, cells * step_x, cells * step_y)
        found.append((best if share_inside(box, image.shape) > 0.5 else -1.0, box))
    return max(found)
