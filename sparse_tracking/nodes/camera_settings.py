"""The parameters that the tracker and the detector share."""

import dataclasses

from sparse_tracking.detection.schedule import USUAL_DELAY
from sparse_tracking.imaging.view import ViewSettings
from sparse_tracking.nodes.transport import TRANSPORTS
from sparse_tracking.settings import setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class CameraSettings(ViewSettings):
    """How a node starts, how it takes frames, and which part of them is picture."""

    network: str = setting(
        "",
        "A detection network: `yolox-nano`, `detr` or an ONNX file. The detector runs it, and in "
        "lossless replay the tracker waits for it. Empty for none.",
    )
    autostart: bool = setting(
        True, "Configure and activate at once. When off, a lifecycle manager does that."
    )
    transport: str = setting(
        "raw",
        "Any but `raw` reads `image/<transport>`, or `image` if that has its type: `compressed` is "
        "JPEG, PNG or video in a `CompressedImage`; `ffmpeg` (`FFMPEGPacket`) and `foxglove` "
        "(`CompressedVideo`) are H.264 or H.265.",
        choices=tuple(TRANSPORTS),
    )
    reliability: str = setting(
        "auto",
        "Of the image subscription. `auto` follows the publisher.",
        choices=("auto", "reliable", "best_effort"),
    )
    lossless: bool = setting(
        False,
        "For replay: queue frames, and wait for the other node's result before each. "
        "When off, the newest frame is always taken.",
    )
    detect_every: int = setting(
        1, "With `lossless`, as `--detect-every`: the detector sees every Nth frame.", 1, 10_000
    )
    detect_delay: int = setting(
        USUAL_DELAY,
        "With `lossless`, as `--detect-delay`: what it finds acts this many frames later.",
        0,
        90,
    )
    detect_turn: int = setting(
        0,
        "With `lossless`, the camera's place from 0 among several, in the order of their topics. "
        "Its network begins that many frames later, as in `track`.",
        0,
        100,
    )
    timeout: float = setting(
        3.0, "Seconds without a frame after which the node warns.", 0.1, 3600.0, live=True
    )

    @property
    def first_detected(self) -> int:
        """The first of the frames that `detect_every` picks in lossless replay."""
        return self.detect_turn % self.detect_every if self.network else 0
