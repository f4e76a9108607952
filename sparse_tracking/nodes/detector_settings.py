"""The parameters of `detector_node`."""

import dataclasses

from sparse_tracking.detection.detector import DetectorSettings
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.nodes.camera_settings import CameraSettings
from sparse_tracking.settings import setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class DetectorNodeSettings(CameraSettings):
    """The parameters of `detector_node`."""

    network_rate: float = setting(
        0.0,
        "The most frames a second that the network runs on; lower leaves the CPU to others. "
        "0 for as many as it can. Not used with `lossless`.",
        0.0,
        1000.0,
        live=True,
    )
    detector: DetectorSettings = dataclasses.field(default_factory=DetectorSettings)
    net: NetworkSettings = dataclasses.field(default_factory=NetworkSettings)
