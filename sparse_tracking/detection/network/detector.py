"""A network at work: any frame in, named boxes out."""

import cv2
import numpy as np

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network.model import Model
from sparse_tracking.detection.network.polarity import Polarity
from sparse_tracking.detection.network.preprocessing import Bytes, input_shape, preprocess
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.detection.network.suppression import Suppression
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.imaging.levels import to_bytes

# A frame is grey if this share of its pixels has channels this close: codecs tint grey a little,
# and a thermal camera may draw a coloured reticle or scale.
_GREY_SHARE, _GREY_SPREAD = 0.9, 6
_SAMPLED_SIDE = 48


class Network:
    """An `ObjectDetector` for one camera or clip."""

    def __init__(self, model: Model, settings: NetworkSettings) -> None:
        self._model, self._settings = model, settings
        self._suppression = Suppression(model.names, settings.labels, model.layout.threshold)
        self._polarity = Polarity()

    def find(self, image: Image, index: int) -> list[Detection]:
        """Return all that is in a frame, the surest first."""
        image = check_frame(image)
        picture = image if image.dtype == np.uint8 else to_bytes(image)
        if self._settings.polarity == "auto" and _is_grey(picture):
            return self._polarity.look(picture, lambda inverted: self._detect(picture, inverted))
        return self._detect(picture, self._settings.polarity == "inverted")

    def _detect(self, picture: Bytes, inverted: bool) -> list[Detection]:
        session, layout, _, sides, stride = self._model
        height, width = picture.shape[:2]
        shape = input_shape(picture.shape, sides, self._settings.size, stride)
        planes, place = preprocess(~picture if inverted else picture, shape, layout.preprocessing)
        candidates = layout.read(session.run(planes), shape)
        origin = np.tile([[place.left, place.top]], 2)
        scale = np.tile([[width / place.width, height / place.height]], 2)
        corners = ((candidates.corners - origin) * scale).clip(0, np.tile([[width, height]], 2))
        return self._suppression.choose(candidates._replace(corners=corners))


def _is_grey(picture: Bytes) -> bool:
    if picture.ndim == 2:
        return True
    sample = cv2.resize(picture, (_SAMPLED_SIDE,) * 2, interpolation=cv2.INTER_NEAREST)
    return bool(np.mean(np.ptp(sample, axis=2) <= _GREY_SPREAD) >= _GREY_SHARE)
