"""The tracks seen from above, with the camera at the bottom and looking up the picture."""

import math
from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from sparse_tracking.api.tracks import Track
from sparse_tracking.io.outputs.annotator import id_colour
from sparse_tracking.io.outputs.captions import Colour, Picture
from sparse_tracking.world.geometry.road import Viewpoint
from sparse_tracking.world.objects.results import ELLIPSE_95, Position

_BACKGROUND, _GRID, _TEXT = (32, 32, 32), (72, 72, 72), (190, 190, 190)
_SPANS = (10, 25, 50, 100, 150, 250, 500, 1000)
"""Metres ahead that it may show, in five rings."""
_SHIFT = 4
"""Bits of sub-pixel precision, so that slow vehicles glide."""


class TopView:
    """Draws footprints, a second of each velocity and the 95% ellipses, among rings of range."""

    def __init__(self) -> None:
        self._span = _SPANS[0]

    def beside(
        self, picture: Picture, tracks: Sequence[Track], viewpoint: Viewpoint | None
    ) -> Picture:
        """Return `picture` with the view, a square of its height, on its right."""
        side = picture.shape[0]
        panel = np.full((side, side, 3), _BACKGROUND, np.uint8)
        if viewpoint is None:
            _write(panel, "no positions", (8, side / 2), _TEXT)
        else:
            positions = {track.id: track.position for track in tracks if track.position}
            states = {track.id: str(track.state) for track in tracks}
            self._draw(panel, positions, states, viewpoint)
        return np.hstack([picture, panel])

    def _draw(
        self,
        panel: Picture,
        positions: Mapping[int, Position],
        states: Mapping[int, str],
        viewpoint: Viewpoint,
    ) -> None:
        # It only ever widens, as a scale that comes and goes cannot be read; and not for one track.
        ranges = sorted(at.range for at in positions.values())
        needed = ranges[int(0.8 * (len(ranges) - 1))] if ranges else 0
        self._span = next((s for s in _SPANS if s >= max(needed, self._span)), _SPANS[-1])
        side, pose = len(panel), viewpoint.pose
        scale, origin = 0.9 * side / self._span, np.array([side / 2, 0.96 * side])
        right = pose[:2, 0] / max(math.hypot(*pose[:2, 0]), 1e-9)
        to_panel = scale * np.array([right, [right[1], -right[0]]])
        turn = np.linspace(0, 2 * np.pi, 90)
        circle = np.column_stack([np.cos(turn), np.sin(turn)])
        for metres in np.arange(1, 6) * self._span / 5:
            _line(panel, origin + scale * metres * circle, _GRID)
            _write(panel, f"{metres:g} m", (4, origin[1] - scale * metres), _TEXT)
        _line(panel, origin + np.array([(-6, -9), (0, 0), (6, -9), (-6, -9)]), _TEXT)
        for number, at in positions.items():
            colour = id_colour(number) if states[number] == "tracking" else _TEXT
            centre = origin + to_panel @ (at[:2] - pose[:2, 3])
            values, vectors = np.linalg.eigh(np.reshape(at.covariance, (4, 4))[:2, :2])
            axes = vectors * np.sqrt(ELLIPSE_95 * values.clip(0))
            _line(panel, centre + circle @ (to_panel @ axes).T, _GRID)
            cos, sin = math.cos(at.heading), math.sin(at.heading)
            corners = np.array([(1, 1), (1, -1), (-1, -1), (-1, 1), (1, 1)]) / 2
            corners = corners * (at.length, at.width) @ np.array([[cos, sin], [-sin, cos]])
            _line(panel, centre + corners @ to_panel.T, colour)
            _line(panel, np.array([centre, centre + to_panel @ (at.vx, at.vy)]), colour)
            _write(panel, str(number), centre + np.array([scale * at.width / 2 + 3, 0]), _TEXT)


def _line(panel: Picture, points: np.ndarray, colour: Colour) -> None:
    fine = np.rint(points.clip(-30000, 30000) * 2**_SHIFT).astype(np.int32)
    cv2.polylines(panel, [fine], False, colour, max(len(panel) // 500, 1), cv2.LINE_AA, _SHIFT)


def _write(
    panel: Picture, text: str, place: tuple[float, float] | np.ndarray, colour: Colour
) -> None:
    x, y = np.clip(place, -30000, 30000).astype(int).tolist()
    size = 0.38 * max(len(panel) / 540, 1)
    cv2.putText(panel, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, size, colour, 1, cv2.LINE_AA)
