"""What finds the targets in recorded footage, and how slow it pretends to be."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.detection.messages import ObjectDetector
from sparse_tracking.detection.network import open_network
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.detection.schedule import USUAL_DELAY
from sparse_tracking.detection.viewed import Viewed
from sparse_tracking.imaging.view import View, ViewSettings

if TYPE_CHECKING:
    from sparse_tracking.io.sources.frame import Source


@dataclasses.dataclass(frozen=True)
class Plan:
    """A network, a recording, or with neither the motion detector; and its schedule.

    Attributes:
        network: An ONNX file, `detr`, or a folder that holds that.
        detections: A file of recorded detections.
        every: The detector sees frames 0, `every`, twice `every` and so on.
        delay: What it found in a frame first acts this many frames later.
    """

    network: str = ""
    detections: Path | None = None
    every: int = 1
    delay: int = USUAL_DELAY

    def recording_for(self, footage: Path) -> Path | None:
        """Return the file of detections. A relative one is first looked for in the sequence."""
        if self.detections is not None and (footage / self.detections).is_file():
            return footage / self.detections
        return self.detections

    def open(
        self,
        source: "Source | None",
        settings: NetworkSettings,
        view: ViewSettings,
        loaded: dict[Any, Any] | None = None,
    ) -> ObjectDetector | None:
        """Return the network or the recording for `source`; None for the motion detector."""
        if self.network:
            return Viewed(open_network(self.network, settings, loaded), View(view))
        if recording := self.recording_for(Path(source.path if source else "")):
            from sparse_tracking.detection.recorded import read_detections

            return read_detections(recording, source)
        return None
