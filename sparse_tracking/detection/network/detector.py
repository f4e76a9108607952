"""A network at work: any frame in, named boxes out."""

import functools
import itertools
import logging
from collections.abc import Iterator

import cv2
import numpy as np

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network import tiles
from sparse_tracking.detection.network.band import Band, BandFinder
from sparse_tracking.detection.network.layouts import Candidates, Shape
from sparse_tracking.detection.network.mirroring import Mirroring
from sparse_tracking.detection.network.model import NetworkModel
from sparse_tracking.detection.network.polarity import Polarity
from sparse_tracking.detection.network.preprocessing import Bytes, as_bytes, is_grey, preprocess
from sparse_tracking.detection.network.suppression import Suppression
from sparse_tracking.detection.network.watch import Watch
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image

_LOG = logging.getLogger(__name__)


class Network:
    """An `ObjectDetector` for one camera or clip. `watch` is told of all that it finds."""

    def __init__(self, model: NetworkModel, watch: Watch | None = None) -> None:
        self._watch = watch
        self._model, self._settings = model, model.settings
        self._suppression = Suppression(model.names, model.settings.labels, model.layout.threshold)
        self._polarity = Polarity()
        self._mirroring = [Mirroring(model.settings.mirror) for _ in ("normal", "inverted")]
        self._shape: Shape | None = None
        self._turns: Iterator[Box | None] = itertools.repeat(None)
        self._bands: BandFinder | None = None
        # A new array for each pass would cost more in page faults than it does to fill.
        self._input = np.empty(0, np.float32)

    def find(self, image: Image, index: int) -> list[Detection]:
        """Return all that is in a frame, or in the tile whose turn it is, the surest first."""
        picture = as_bytes(image)
        if picture.shape[:2] != self._shape:
            self._plan((picture.shape[0], picture.shape[1]))
        found = self._find(picture)
        if self._bands:
            self._bands.note(found)
        if self._watch:
            self._watch.note_pass(found)
        return found

    def _plan(self, shape: Shape) -> None:
        """Choose between tiles, a band and neither, for frames of that shape."""
        model, settings = self._model, self._settings
        parts = tiles.layout(shape, settings.tiles, model.scale) if settings.tiles else []
        if settings.tiles and not parts:
            _LOG.warning(
                "net.tiles=%d has no effect on %dx%d frames: so many tiles would not show the "
                "network %g times the detail",
                *(settings.tiles, *shape[::-1], tiles.LEAST_GAIN),
            )
        self._shape, self._turns, self._bands = shape, itertools.cycle([None, *parts]), None
        if model.takes_bands and not parts:
            self._bands = BandFinder(shape, model.input_shape(shape), model.stride, settings.zoom)

    def _find(self, picture: Bytes) -> list[Detection]:
        polarity, tile = self._settings.polarity, next(self._turns)
        if polarity == "auto":
            polarity = self._model.grey_polarity if is_grey(picture) else "normal"
        band = self._bands.next_band() if self._bands else None

        def whole(inverted: bool) -> list[Detection]:
            detect = functools.partial(self._detect, picture, band, inverted)
            return self._mirroring[inverted].run(detect)

        if tile is None and polarity == "auto":
            return self._polarity.look(picture, whole)
        inverted = self._polarity.inverted if polarity == "auto" else polarity == "inverted"
        if tile is None:
            return whole(inverted)
        x, y, w, h = map(int, tile)
        found = self._detect(picture[y : y + h, x : x + w], None, inverted)
        return tiles.in_frame(found, tile, picture.shape)

    def _detect(
        self, picture: Bytes, band: Band | None, inverted: bool, mirrored: bool = False
    ) -> list[Detection]:
        picture = np.asarray(cv2.flip(picture, 1)) if mirrored else picture
        picture = ~picture if inverted else picture
        if band is None:
            found = self._candidates(picture, self._model.input_shape(picture.shape))
        else:
            enlarged = self._candidates(picture[band.top : band.bottom], band.shape)
            found = band.merged(self._candidates(picture, band.overview), enlarged, len(picture))
        if mirrored:
            found.corners[:, [0, 2]] = picture.shape[1] - found.corners[:, [2, 0]]
        return self._suppression.choose(found)

    def _candidates(self, picture: Bytes, shape: Shape) -> Candidates:
        """Return the network's boxes for an input of `shape`, in the picture's pixels."""
        layout, (height, width) = self._model.layout, picture.shape[:2]
        if len(self._input) < (needed := 3 * shape[0] * shape[1]):
            self._input = np.empty(needed, np.float32)
        planes, place = preprocess(picture, shape, layout.preprocessing, self._input)
        candidates = layout.read(self._model.session.run(planes), shape)
        if self._watch and self._watch.wants_scores:
            self._watch.note_scores(self._suppression.best(candidates))
        candidates = self._suppression.plausible(candidates)
        origin = np.array([(place.left, place.top) * 2])
        scale = np.array([(width / place.width, height / place.height) * 2])
        corners = ((candidates.corners - origin) * scale).clip(0, [(width, height) * 2])
        return candidates._replace(corners=corners)
