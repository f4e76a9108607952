"""Detecting in the part of a frame that is picture."""

from collections.abc import Iterable, Sequence

from sparse_tracking.detection.messages import Detection, ObjectDetector, TileDetections
from sparse_tracking.imaging.boxes import shifted
from sparse_tracking.imaging.images import Image
from sparse_tracking.imaging.view import View
from sparse_tracking.io.sources import dropped


def admitted(detections: Sequence[Detection], view: View) -> list[Detection]:
    """Return the detections, in the frame's pixels, that lie on picture. Count the others."""
    shown = [found for found in detections if view.admits(found.box)]
    hidden = len(detections) - len(shown)
    dropped.count(hidden, "detections mostly outside the crop or under the mask", routine=True)
    return shown


def in_whole_frame(detections: Iterable[Detection], view: View) -> list[Detection]:
    """Return what was found in the picture of `view`, in the frame's pixels and if not masked."""
    moved = [found._replace(box=shifted(found.box, *view.origin)) for found in detections]
    shown = admitted(moved, view)
    if isinstance(detections, TileDetections):
        return TileDetections(shown, shifted(detections.region, *view.origin))
    return shown


class Viewed:
    """Shows `network` only the picture, and answers in the whole frame's pixels."""

    def __init__(self, network: ObjectDetector, view: View) -> None:
        self._network, self._view = network, view

    def find(self, image: Image, index: int) -> list[Detection]:
        """Return all that is in the picture of a frame."""
        return in_whole_frame(self._network.find(self._view.prepare(image), index), self._view)
