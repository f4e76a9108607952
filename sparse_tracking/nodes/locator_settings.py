"""The parameters of `locator_node`."""

import dataclasses

from sparse_tracking.settings import Settings, setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class LocatorSettings(Settings):
    """Which frames the locator works in, and what TF does not say."""

    cameras: str = setting(
        "",
        "The namespaces of several cameras, each with its `tracks`, `camera_info` and "
        "`located_tracks`. Empty for one, in the node's own.",
    )
    range_topics: str = setting(
        "", "Topics of `PointCloud2`s, or of depth `Image`s with a `camera_info` beside them."
    )
    world_frame: str = setting(
        "",
        "The frame of the positions, with z up; `odom` is best, as it never jumps. Empty: the "
        "`odom` or else `map` above the camera; with a `camera_height`, `road`, under the camera.",
    )
    base_frame: str = setting(
        "",
        "The frame that has the road at z = 0. Empty: `base_footprint`, else `base_link`, else "
        "`world_frame`, as for a camera on a pole.",
    )
    camera_height: float = setting(
        0.0, "Metres above the road. 0 takes it from TF.", -10_000.0, 10_000.0
    )
    camera_pitch: float = setting(
        0.0, "Degrees down from level. With TF, 0 takes it from there.", -45.0, 90.0
    )
    transform_wait: float = setting(
        0.2, "The most seconds that tracks wait for their transform.", 0.0, 60.0, live=True
    )
    rectified: bool = setting(False, "The images are undistorted already, as for the tracker.")
    crop: str = setting(
        "", "For tracks that are not our tracker's: the part of a frame that is picture."
    )
    lossless: bool = setting(
        False, "For replay: wait for every sensor, and lose no message to a node that starts late."
    )
    autostart: bool = setting(True, "Configure and activate at once, as the other nodes do.")
    timeout: float = setting(
        3.0, "Seconds without tracks after which the node warns.", 0.1, 3600.0, live=True
    )


def names_in(text: str) -> list[str]:
    """Return those of a list with commas, each once."""
    return list(dict.fromkeys(text.strip("[] ").replace(",", " ").split()))
