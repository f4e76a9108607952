"""The parameters of `tracker_node`."""

import dataclasses

from sparse_tracking.nodes.camera_settings import CameraSettings
from sparse_tracking.settings import setting
from sparse_tracking.sparse.models.registry import MODEL_NAMES
from sparse_tracking.tracking.multi.settings import ManagerSettings


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrackerNodeSettings(CameraSettings):
    """The parameters of `tracker_node`, beside those of its trackers."""

    model: str = setting("guided", "The tracking model.", choices=MODEL_NAMES)
    seed: int = setting(0, "The same seed and frames give the same tracks.", 0, 2**32 - 1)
    gallery: str = setting(
        "",
        "A gallery file, to have targets classified. It is read whenever it is set.",
        live=True,
    )
    initial_box: str = setting(
        "",
        "A target in the first frame, as `[x, y, w, h]` or the text `x,y,w,h`. With it, "
        "`keeper.start_from_detections` is off unless it is set.",
    )
    use_detections: bool = setting(
        True,
        "Read `detections`, `network_detections` and `tile_detections`. Turn it off for lossless "
        "replay without a detector.",
    )
    detection_wait: float = setting(
        0.0,
        "The most seconds that a frame waits for its own detections, which then act on it and not "
        "on a later one. It adds to the latency. Not used with `lossless`.",
        0.0,
        1.0,
        live=True,
    )
    time_share: float = setting(
        0.5,
        "The share of the camera's period in which tracker steps may begin. Tracks are published "
        "after a third of it, the least urgent only predicted, and those catch up in the rest. "
        "0 for no limit, as with `lossless`.",
        0.0,
        10.0,
        live=True,
    )
    click_size: float = setting(
        48.0,
        "The side in pixels of the box around a clicked point that lies in no detection.",
        4.0,
        4096.0,
        live=True,
    )
    rectified: bool = setting(
        False,
        "The images are undistorted already, so bearings use the projection matrix. Those of a "
        "topic named `image_rect` are.",
        live=True,
    )
    keeper: ManagerSettings = dataclasses.field(default_factory=ManagerSettings)
