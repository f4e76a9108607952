"""Detecting in the part of a frame that is picture."""

from collections.abc import Iterable

from sparse_tracking.detection.messages import Detection, ObjectDetector, TileDetections
from sparse_tracking.imaging.boxes import shifted
from sparse_tracking.imaging.images import Image
from sparse_tracking.imaging.view import View


def in_whole_frame(detections: Iterable[Detection], view: View) -> list[Detection]:
    """Return what was found in the picture of `view`, in the frame's pixels and if not masked."""
    moved = (found._replace(box=shifted(found.box, *view.origin)) for found in detections)
    admitted = [found for found in moved if view.admits(found.box)]
    if isinstance(detections, TileDetections):
        return TileDetections(admitted, shifted(detections.region, *view.origin))
    return admitted


class Viewed:
    """Shows `network` only the picture, and answers in the whole frame's pixels."""

    def __init__(self, network: ObjectDetector, view: View) -> None:
        self._network, self._view = network, view

    def find(self, image: Image, index: int) -> list[Detection]:
        """Return all that is in the picture of a frame."""
        return in_whole_frame(self._network.find(self._view.prepare(image), index), self._view)
