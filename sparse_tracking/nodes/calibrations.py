"""The `camera_info` that the player publishes with its footage."""

from typing import Any

from sensor_msgs.msg import CameraInfo

from sparse_tracking.io.sources.frame import Source
from sparse_tracking.scene.source import SceneSource
from sparse_tracking.scene.terrain import FOCAL_LENGTH, SHAPE
from sparse_tracking.world.geometry.camera import Camera


def camera_info_of(source: Source, stamp: int = 0) -> Any:
    """Return that of a bag at a stamp, or of the generated scene; None if there is none."""
    if isinstance(source, SceneSource):
        return pinhole_info(Camera.pinhole(FOCAL_LENGTH, SHAPE[::-1]))
    calibrations = getattr(source.rig, "calibrations", None)
    if (recorded := calibrations and calibrations.info(stamp)) is None:
        return None
    fields = dict(vars(recorded))
    region = fields.pop("roi")
    info = CameraInfo(**{n: v.tolist() if n in tuple("dkrp") else v for n, v in fields.items()})
    for name in info.roi.get_fields_and_field_types():
        setattr(info.roi, name, getattr(region, name))
    return info


def pinhole_info(camera: Camera) -> Any:
    """Return the message of a camera without distortion."""
    rows = camera.matrix.tolist()
    return CameraInfo(
        width=camera.size[0],
        height=camera.size[1],
        distortion_model="plumb_bob",
        d=[0.0] * 5,
        k=[value for row in rows for value in row],
        r=[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
        p=[value for row in rows for value in (*row, 0.0)],
    )
