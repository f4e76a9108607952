"""Random training pictures: mosaics of scaled, flipped and retoned crops."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from sparse_tracking.detection.network.preprocessing import PADDING, Bytes
from sparse_tracking.tools.training.examples import IGNORED, TrainingFrame
from sparse_tracking.tools.training.loss import Cells, Targets

SHAPE = (256, 320)
"""A training picture's rows and columns. Its feature maps stay in a CPU's cache."""

_MOST_BOXES = 48  # Of one picture. The smallest of any more are ignored regions.
# These are tuned on thermal streets. With milder ones a hundred frames are soon learned by heart.
_ZOOMS = (0.6, 2.4)  # Beyond `net.zoom`, since a band shows things that much larger.
_STRETCH = 0.12
_MOSAICS = (0.35, 0.4, 0.25)  # The shares of pictures with one pane, two and four.
_AROUND_A_BOX = 0.8  # The share of panes that are placed on an object.
_LEAST_VISIBLE = 0.35  # A box that a pane cuts to less is ignored.
_LEAST_SIDE = 3.0  # Pixels. So is a thinner one.
_GAMMA, _CONTRAST, _BRIGHTNESS, _TINT = 0.3, 0.4, 30.0, 0.06
_BLURRED, _MOST_BLUR = 0.3, 1.2
_NOISY, _MOST_NOISE = 0.5, 5.0


class Augmenter:
    """Makes pictures from `examples`, as the network sees them if it sees frames `inverted`."""

    def __init__(self, examples: Sequence[TrainingFrame], cells: Cells, *, inverted: bool) -> None:
        self._examples, self._cells, self._inverted = examples, cells, inverted
        # Frames with many objects have more to teach, but must not crowd out other scenes.
        weights = np.sqrt([1 + np.sum(one.classes != IGNORED) for one in examples])
        self._shares = np.cumsum(weights) / weights.sum()

    def draw(self, random: np.random.Generator) -> tuple[Bytes, Targets]:
        """Return a BGR picture of `SHAPE`, and what it holds."""
        rows, columns = SHAPE
        cuts = random.choice(len(_MOSAICS), p=_MOSAICS)
        y, x = (round(side * random.uniform(0.35, 0.65)) for side in SHAPE)
        picture, corners, classes = np.empty((*SHAPE, 3), np.uint8), [], []
        for top, bottom in ((0, y), (y, rows)) if cuts else ((0, rows),):
            for left, right in ((0, x), (x, columns)) if cuts > 1 else ((0, columns),):
                pane, boxes, kinds = self._pane(np.array([right - left, bottom - top]), random)
                picture[top:bottom, left:right] = pane
                corners.append(boxes + np.array([left, top] * 2))
                classes.append(kinds)
        return picture, self._targets(np.concatenate(corners), np.concatenate(classes))

    def _pane(
        self, size: np.ndarray, random: np.random.Generator
    ) -> tuple[Bytes, np.ndarray, np.ndarray]:
        example = self._examples[int(np.searchsorted(self._shares[:-1], random.random()))]
        picture = example.picture()
        zoom = random.uniform(*np.log(_ZOOMS)) + random.uniform(-_STRETCH, _STRETCH, 2) / 2
        scale = example.scale * np.exp(zoom)
        spare = np.array(picture.shape[1::-1]) * scale - size
        origin = random.random(2) * spare
        objects = example.corners[example.classes != IGNORED]
        if len(objects) and random.random() < _AROUND_A_BOX:
            centre = objects[random.integers(len(objects))].reshape(2, 2).mean(axis=0) * scale
            origin = centre - size * random.uniform(0.2, 0.8, 2)
            origin = origin.clip(np.minimum(spare, 0), np.maximum(spare, 0))
        # OpenCV's coordinates are those of pixels' centres, and ours those of their edges.
        warp = np.column_stack([np.diag(scale), (scale - 1) / 2 - origin])
        picture = ~picture if self._inverted and example.grey else picture
        pane: Any = cv2.warpAffine(picture, warp, size.tolist(), borderValue=(PADDING,) * 3)
        whole = example.corners * np.tile(scale, 2) - np.tile(origin, 2)
        corners = whole.clip(0, np.tile(size, 2))
        sides, full = corners[:, 2:] - corners[:, :2], whole[:, 2:] - whole[:, :2]
        clear = sides.prod(axis=1) >= _LEAST_VISIBLE * full.prod(axis=1)
        classes = np.where(clear & (sides >= _LEAST_SIDE).all(axis=1), example.classes, IGNORED)
        if random.random() < 0.5:
            pane, corners[:, ::2] = cv2.flip(pane, 1), size[0] - corners[:, 2::-2]
        inside = (sides > 0).all(axis=1)
        return _retoned(pane, random), corners[inside], classes[inside]

    def _targets(self, corners: np.ndarray, classes: np.ndarray) -> Targets:
        areas = (corners[:, 2:] - corners[:, :2]).prod(axis=1)
        order = np.argsort(-areas * (classes != IGNORED))
        count = min(int(np.sum(classes != IGNORED)), _MOST_BOXES)
        kept, ignored = order[:count], corners[order[count:], None]
        centres, half = self._cells.centres, self._cells.strides / 2
        touched = (centres + half > ignored[..., :2]) & (centres - half < ignored[..., 2:])
        background = np.asarray(~touched.all(axis=2).any(axis=0), np.float32)
        spare = _MOST_BOXES - count
        return Targets(
            np.pad(corners[kept], ((0, spare), (0, 0))).astype(np.float32),
            np.pad(classes[kept], (0, spare), constant_values=-1).astype(np.int32),
            background,
        )


def _retoned(pane: Bytes, random: np.random.Generator) -> Bytes:
    """Return three channels, as another gain, weather or lens might show them."""
    gamma, contrast = np.exp(random.uniform(-1, 1, 2) * (_GAMMA, _CONTRAST))
    curve = 255 * np.linspace(0, 1, 256) ** gamma
    middle = curve[round(cv2.mean(pane)[0])]
    curve = middle + (curve - middle) * contrast + random.uniform(-1, 1) * _BRIGHTNESS
    if pane.ndim == 3:
        curve = curve[:, None, None] * random.normal(1, _TINT, 3)
    shown: Any = cv2.LUT(pane, curve.clip(0, 255).round().astype(np.uint8))
    if random.random() < _BLURRED:
        shown = cv2.GaussianBlur(shown, (0, 0), random.uniform(0.4, _MOST_BLUR))
    if random.random() < _NOISY:
        noise = random.standard_normal(pane.shape, np.float32) * random.uniform(0, _MOST_NOISE)
        shown = cv2.add(shown, noise, dtype=cv2.CV_8U)
    return np.asarray(shown if pane.ndim == 3 else cv2.cvtColor(shown, cv2.COLOR_GRAY2BGR))
