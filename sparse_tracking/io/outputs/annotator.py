"""`Annotator`: frames with their tracks, trails and counts, for every output alike."""

import collections
import colorsys
import functools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import cv2
import numpy as np
from numpy.typing import ArrayLike

from sparse_tracking.clock import DEFAULT_RATE, SECOND
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.io.outputs.captions import (
    CaptionPlacer,
    Colour,
    Corners,
    Picture,
    plate,
    shortened,
)
from sparse_tracking.io.outputs.drawing import range_and_speed, to_picture
from sparse_tracking.io.outputs.lettering import line_height
from sparse_tracking.world.counting import totals
from sparse_tracking.world.counting.counter import TrafficCounter

if TYPE_CHECKING:
    from sparse_tracking.api.tracks import Track

SHAPE_COLOUR: Colour = (255, 255, 255)
_DARK: Colour = (28, 28, 28)
_LEGIBLE_SIDE = 640
"""A frame's longer side, below which captions would be as large as its vehicles."""
_TRAIL, _TRAIL_STEP = 0.8, 0.09
"""Seconds: a trail's length, and the least between its points, which hides the boxes' jitter."""
_BRIGHTNESS = 150
"""The least luma of a colour, of 255, for dark text on it to be legible."""
_SMALL = 6
"""A box of fewer lines of text squared is a small vehicle, which no caption may cover."""
_GOLDEN = (math.sqrt(5) - 1) / 2
"""Steps of this share of the hue circle keep any few successive ids far apart."""
_SHIFT = 3
"""Bits of sub-pixel precision, so that slow vehicles glide."""


@functools.lru_cache(maxsize=1024)
def id_colour(track_id: int) -> Colour:
    """Return a track's own colour, in BGR. All are light enough for dark text."""
    hue, saturation = (0.3 + track_id * _GOLDEN) % 1, (0.72, 0.5, 0.62)[track_id % 3]
    darkness = 255 * (1 - colorsys.rgb_to_yiq(*colorsys.hsv_to_rgb(hue, 1, 1))[0])
    saturation = min(saturation, (255 - _BRIGHTNESS) / darkness)
    red, green, blue = (round(255 * part) for part in colorsys.hsv_to_rgb(hue, saturation, 1))
    return blue, green, red


def is_shown(track: "Track") -> bool:
    """Return whether a track is drawn: a lost one is not, unless the user started it."""
    return (track.state != "lost" or track.manual) and math.isfinite(sum(track.box))


class Annotator:
    """Draws one camera's frames in order, as it keeps the trails.

    Args:
        enlarge: Scale frames of under 640 pixels up by a whole factor, so that captions fit.
    """

    def __init__(self, *, enlarge: bool = True) -> None:
        self._enlarge = enlarge
        self._trails: dict[int, collections.deque[tuple[float, float, float]]] = {}  # x, y, time
        self._time = 0.0
        self._sides: dict[int, int] = {}

    def draw(
        self, frame: Image, tracks: Iterable["Track"], counter: TrafficCounter | None = None
    ) -> Picture:
        """Return a copy of `frame` in 8-bit BGR, with the tracks and any counter's totals."""
        picture = to_picture(check_frame(frame))
        scale = math.ceil(_LEGIBLE_SIDE / max(picture.shape[:2])) if self._enlarge else 1
        if scale > 1:
            picture = np.asarray(
                cv2.resize(picture, None, None, scale, scale, cv2.INTER_CUBIC), np.uint8
            )
        zoom = max(math.sqrt(picture.shape[0] * picture.shape[1]) / 720, 1.0)
        size, layout = round(12 * zoom), CaptionPlacer(picture)
        shown = [track for track in tracks if is_shown(track)]
        stamp = getattr(tracks, "stamp", None)
        self._time = self._time + 1 / DEFAULT_RATE if stamp is None else stamp / SECOND
        self._extend_trails(shown)
        if counter is not None:
            _draw_shapes(picture, counter, scale, zoom)
        boxes = {track.id: _corners(track, scale) for track in shown}
        for track in shown:
            self._draw_track(picture, track, scale, zoom)
        if counter is not None:
            _write_totals(layout, counter, size + 2)
        for left, top, right, bottom in boxes.values():
            if (right - left) * (bottom - top) < (_SMALL * line_height(size)) ** 2:
                layout.reserve((left, top, right, bottom))
        sides = {}
        # The nearest vehicles in sight choose first.
        for track in sorted(shown, key=lambda t: (t.state != "tracking", -t.box.w * t.box.h)):
            box, usual = boxes[track.id], self._sides.get(track.id, 0)
            sides[track.id] = layout.put_beside(_captions(track, box, size), box, usual) or 0
        self._sides = sides
        if counter is not None:
            _name_shapes(layout, counter, scale, size)
        return picture

    def _extend_trails(self, tracks: list["Track"]) -> None:
        self._trails = {
            track.id: self._trails.get(track.id) or collections.deque() for track in tracks
        }
        for track in tracks:
            trail, (x, y, w, h) = self._trails[track.id], track.box
            if trail and math.dist(trail[-1][:2], (x + w / 2, y + h)) > 2 * max(w, h):
                trail.clear()  # It did not drive there: a cut, or frames that were not drawn.
            while trail and not 0 <= self._time - trail[0][2] <= _TRAIL:
                trail.popleft()
            if track.state == "tracking" and not (
                trail and self._time < trail[-1][2] + _TRAIL_STEP
            ):
                trail.append((x + w / 2, y + h, self._time))

    def _draw_track(self, picture: Picture, track: "Track", scale: int, zoom: float) -> None:
        colour = id_colour(track.id)
        corners = np.multiply(track.corners or track.box.corners, scale)
        if track.state != "tracking":
            _stroke(picture, _dashes(corners, 5 * zoom), colour, round(zoom))
            return
        x, y, w, h = track.box
        trail = [*(point[:2] for point in self._trails[track.id]), (x + w / 2, y + h)]
        _stroke(picture, [np.multiply(trail, scale)], colour, round(1.5 * zoom))
        upright = corners[0, 1] == corners[1, 1]
        _stroke(picture, [corners], colour, round(1.5 * zoom), closed=True, smooth=not upright)


def shapes_on_grid(frame: Image, counter: TrafficCounter) -> Picture:
    """Return a frame with a counter's shapes, on a grid that is numbered in the frame's pixels."""
    picture, (rows, columns) = to_picture(frame), frame.shape[:2]
    zoom = max(math.sqrt(rows * columns) / 720, 1.0)
    size, grid = round(12 * zoom), picture.copy()
    step = next((n for n in (50, 100, 200, 500) if n >= 4 * size), 1000)
    grid[::step], grid[:, ::step] = 255, 255
    grid[1::step], grid[:, 1::step] = 0, 0
    picture = np.asarray(cv2.addWeighted(picture, 0.6, grid, 0.4, 0), np.uint8)
    _draw_shapes(picture, counter, 1, zoom)
    layout = CaptionPlacer(picture)
    marks = [(x, (x + 1, 0)) for x in range(step, columns, step)]
    for value, place in marks + [(y, (0, y + 1)) for y in range(step, rows, step)]:
        layout.put(plate((str(value),), size, SHAPE_COLOUR, _DARK), [place])
    _name_shapes(layout, counter, 1, size)
    return picture


def _corners(track: "Track", scale: int) -> Corners:
    left, top, right, bottom = (round(min(max(s * scale, -30000), 30000)) for s in track.xyxy)
    return left - 1, top - 1, right + 1, bottom + 1


def _captions(track: "Track", box: Corners, size: int) -> list[Picture]:
    """Return a track's captions, from the fullest that suits its box to its id alone."""
    colour = id_colour(track.id)
    ink, ground = (_DARK, colour) if track.state == "tracking" else (colour, _DARK)
    number, label = f"#{track.id}", shortened(track.label)
    details = range_and_speed(track.position).split() if track.position else []
    details = ["lost"] if track.state == "lost" else details
    wordings = dict.fromkeys(
        tuple(filter(None, words))
        for words in ((number, label, *details), (number, *details), (number, label), (number,))
    )
    *fuller, bare = (plate(words, size, ink, ground) for words in wordings)
    widest = max(2.2 * (box[2] - box[0]), 4.5 * size)
    return [*(caption for caption in fuller if caption.shape[1] <= widest), bare]


def _dashes(corners: np.ndarray, length: float) -> np.ndarray:
    """Return a polygon's outline as segments `(n, 2, 2)`."""
    pieces = []
    for start, end in zip(corners, corners[[1, 2, 3, 0]], strict=True):
        count = min(max(round(math.dist(start, end) / length / 2), 2), 100)
        pieces.append(start + np.arange(2 * count)[:, None] / (2 * count - 1) * (end - start))
    return np.concatenate(pieces).reshape(-1, 2, 2)


def _stroke(
    picture: Picture,
    curves: ArrayLike,
    colour: Colour,
    width: int,
    *,
    closed: bool = False,
    smooth: bool = True,
) -> None:
    fine = np.rint(np.asarray(curves).clip(-1e6, 1e6) * 2**_SHIFT).astype(np.int32)
    kind = cv2.LINE_AA if smooth else cv2.LINE_8
    cv2.polylines(picture, list(fine), closed, colour, width, kind, _SHIFT)


def _draw_shapes(picture: Picture, counter: TrafficCounter, scale: int, zoom: float) -> None:
    for shape in (*counter.zones, *counter.lines):
        points, zone = [np.multiply(counter.outline(shape), scale)], shape.kind == "zone"
        width = round(zoom if zone else 2 * zoom)
        _stroke(picture, points, _DARK, width + 2, closed=zone, smooth=False)
        _stroke(picture, points, SHAPE_COLOUR, width, closed=zone)


def _write_totals(layout: CaptionPlacer, counter: TrafficCounter, size: int) -> None:
    for row, (name, text) in enumerate(totals.brief(counter).items()):
        caption = plate((f"{shortened(name)}:", *text.split()), size, SHAPE_COLOUR, _DARK)
        layout.put(caption, [(size // 2, size // 2 + row * line_height(size))])


def _name_shapes(layout: CaptionPlacer, counter: TrafficCounter, scale: int, size: int) -> None:
    for shape in (*counter.lines, *counter.zones):
        corners = [(round(x * scale), round(y * scale)) for x, y in counter.outline(shape)]
        places = [(x + 3, y + down) for x, y in corners for down in (-line_height(size) - 2, 3)]
        layout.put(plate((shortened(shape.name),), size, _DARK, SHAPE_COLOUR), places)
