"""A network at work: any frame in, named boxes out."""

import functools
import itertools
import logging
from collections.abc import Callable, Iterator

import cv2
import numpy as np

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network import tiles
from sparse_tracking.detection.network.mirroring import Mirroring
from sparse_tracking.detection.network.model import Model
from sparse_tracking.detection.network.polarity import Polarity
from sparse_tracking.detection.network.preprocessing import Bytes, as_bytes, is_grey, preprocess
from sparse_tracking.detection.network.suppression import Suppression
from sparse_tracking.detection.network.watch import Watch
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image

_LOG = logging.getLogger(__name__)


class Network:
    """An `ObjectDetector` for one camera or clip. `watch` is told of all that it finds."""

    def __init__(self, model: Model, watch: Watch | None = None) -> None:
        self._watch = watch
        self._model, self._settings = model, model.settings
        self._suppression = Suppression(model.names, model.settings.labels, model.layout.threshold)
        self._polarity = Polarity()
        self._mirroring = [Mirroring(model.settings.mirror) for _ in ("normal", "inverted")]
        self._shape: tuple[int, ...] = ()
        self._turns: Iterator[Box | None] = iter(())

    def find(self, image: Image, index: int) -> list[Detection]:
        """Return all that is in a frame, or in the tile whose turn it is, the surest first."""
        found = self._find(image)
        if self._watch:
            self._watch.note_pass(found)
        return found

    def _find(self, image: Image) -> list[Detection]:
        picture = as_bytes(image)
        polarity, tile = self._settings.polarity, self._next_tile(picture.shape[:2])
        if polarity == "auto":
            polarity = self._model.grey_polarity if is_grey(picture) else "normal"
        if tile is None and polarity == "auto":
            mirroring = self._mirroring
            return self._polarity.look(
                picture, lambda inverted: mirroring[inverted].run(self._pass(picture, inverted))
            )
        inverted = self._polarity.inverted if polarity == "auto" else polarity == "inverted"
        if tile is None:
            return self._mirroring[inverted].run(self._pass(picture, inverted))
        x, y, w, h = map(int, tile)
        found = self._detect(picture[y : y + h, x : x + w], inverted)
        return tiles.in_frame(found, tile, picture.shape)

    def _pass(self, picture: Bytes, inverted: bool) -> Callable[[bool], list[Detection]]:
        return functools.partial(self._detect, picture, inverted)

    def _next_tile(self, shape: tuple[int, ...]) -> Box | None:
        """Return the tile whose turn it is, or None for the whole frame."""
        if not self._settings.tiles:
            return None
        if shape != self._shape:
            parts = tiles.layout(shape, self._settings.tiles, self._model.scale)
            if not parts:
                _LOG.warning(
                    "net.tiles=%d has no effect on %dx%d frames: so many tiles would not show the "
                    "network %g times the detail",
                    *(self._settings.tiles, *shape[::-1], tiles.LEAST_GAIN),
                )
            self._shape, self._turns = shape, itertools.cycle([None, *parts])
        return next(self._turns)

    def _detect(self, picture: Bytes, inverted: bool, mirrored: bool = False) -> list[Detection]:
        session, layout = self._model.session, self._model.layout
        height, width = picture.shape[:2]
        shape = self._model.input_shape(picture.shape)
        picture = np.asarray(cv2.flip(picture, 1)) if mirrored else picture
        planes, place = preprocess(~picture if inverted else picture, shape, layout.preprocessing)
        candidates = layout.read(session.run(planes), shape)
        if self._watch and self._watch.wants_scores:
            self._watch.note_scores(self._suppression.best(candidates))
        origin = np.tile([[place.left, place.top]], 2)
        scale = np.tile([[width / place.width, height / place.height]], 2)
        corners = ((candidates.corners - origin) * scale).clip(0, np.tile([[width, height]], 2))
        if mirrored:
            corners[:, [0, 2]] = width - corners[:, [2, 0]]
        return self._suppression.choose(candidates._replace(corners=corners))
