"""Positions as our messages, as obstacles for Nav2, and as markers for RViz."""

import array
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Quaternion, Vector3
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.clock import SECOND
from sparse_tracking.io.outputs.drawing import STATE_COLOURS, range_and_speed
from sparse_tracking.world.objects.results import ELLIPSE_95, Objects, Position

_UNKNOWN = 1e6
"""The variance of what is not estimated, as is the custom in ROS."""
_LEVEL = 0.1**2
"""That of roll and pitch, and of the vertical speed, which are given as zero: a slope of 10%."""
_LIFETIME = 2
"""Seconds after which a viewer drops a marker by itself, should the node have been killed."""
_SPACING, _OBSTACLE_HEIGHT = 0.1, 0.3
"""Metres between an obstacle's points, and above the road. Nav2's collision monitor takes those
from 0.05 to 0.5 m by default, and wants four of them in a polygon."""


def located_track(track: Any, at: Position) -> Any:
    """Return the `LocatedTrack` of a `Track`."""
    named = {"confidence": track.confidence, "vehicle_class": track.vehicle_class}
    return _placed(msg.LocatedTrack(id=track.id, state=track.state, **named), at)


def object_array(frame_id: str, objects: Objects) -> Any:
    """Return a `WorldObjectArray`."""
    seconds, rest = divmod(objects.stamp, SECOND)
    header = Header(stamp=Time(sec=seconds, nanosec=rest), frame_id=frame_id)
    message = msg.WorldObjectArray(header=header, valid=objects.valid)
    message.sensors = [msg.SensorState(**sensor._asdict()) for sensor in objects.sensors]
    for one in objects:
        fields = {n: v for n, v in one._asdict().items() if n not in ("position", "tracks")}
        message.objects.append(_placed(msg.WorldObject(**fields), one.position))
    return message


def obstacles(header: Any, objects: Objects) -> Any:
    """Return a `PointCloud2` of the outlines of the objects' footprints."""
    parts = [np.zeros((0, 3))]
    for at in (one.position for one in objects):
        corners = (
            np.array([1, -1, -1, 1, 1]) * at.length + np.array([1, 1, -1, -1, 1]) * 1j * at.width
        ) / 2
        along = np.concatenate([[0], np.abs(np.diff(corners)).cumsum()])
        outline = np.interp(np.arange(0, along[-1], _SPACING), along, corners)
        outline = outline * np.exp(1j * at.heading) + complex(at.x, at.y)
        parts.append(
            np.column_stack(
                [outline.real, outline.imag, np.full(len(outline), at.z + _OBSTACLE_HEIGHT)]
            )
        )
    points = np.concatenate(parts).astype("<f4")
    fields = [
        PointField(name=axis, offset=4 * n, datatype=PointField.FLOAT32, count=1)
        for n, axis in enumerate("xyz")
    ]
    cloud = PointCloud2(header=header, height=1, width=len(points), fields=fields, is_dense=True)
    cloud.point_step, cloud.row_step, cloud.data = (
        12,
        points.nbytes,
        array.array("B", points.tobytes()),
    )
    return cloud


def _placed(located: Any, at: Position) -> Any:
    """Fill in a message's pose, twist and size."""
    located.size = Vector3(x=at.length, y=at.width, z=at.height)
    located.pose.pose.position = Point(x=at.x, y=at.y, z=at.z)
    located.pose.pose.orientation = _turned(at.heading)
    located.twist.twist.linear = Vector3(x=at.vx, y=at.vy)
    planar = np.reshape(at.covariance, (4, 4))
    pose = np.diag([0, 0, at.z_variance, _LEVEL, _LEVEL, at.heading_variance])
    twist = np.diag([0, 0, _LEVEL * (1 + at.speed**2), _UNKNOWN, _UNKNOWN, _UNKNOWN])
    pose[:2, :2], twist[:2, :2] = planar[:2, :2], planar[2:, 2:]
    located.pose.covariance, located.twist.covariance = pose.ravel(), twist.ravel()
    return located


class Markers:
    """Makes each frame's markers. They are changed in place and deleted one by one, never all."""

    def __init__(self) -> None:
        self._shown: set[tuple[str, int]] = set()

    def update(self, header: Any, shown: Iterable[tuple[int, str, str, Position]]) -> Any:
        """Return the `MarkerArray` for these ids, states, labels and positions."""
        markers = [marker for one in shown for marker in _markers(header, *one)]
        before, self._shown = self._shown, {(marker.ns, marker.id) for marker in markers}
        for name, number in sorted(before - self._shown):
            markers.append(Marker(header=header, ns=name, id=number, action=Marker.DELETE))
        return MarkerArray(markers=markers)


def _markers(header: Any, number: int, state: str, label: str, at: Position) -> list[Any]:
    blue, green, red = (level / 255 for level in STATE_COLOURS.get(state, (255, 255, 255)))

    def marker(name: str, kind: int, up: float, turn: float, size: Any, alpha: float) -> Any:
        made = Marker(header=header, ns=name, id=number % 2**31, type=kind)
        made.pose.position, made.pose.orientation = (
            Point(x=at.x, y=at.y, z=at.z + up),
            _turned(turn),
        )
        made.scale = Vector3(x=float(size[0]), y=float(size[1]), z=float(size[2]))
        made.color = ColorRGBA(r=red, g=green, b=blue, a=alpha)
        made.lifetime = Duration(sec=_LIFETIME)
        return made

    values, vectors = np.linalg.eigh(np.reshape(at.covariance, (4, 4))[:2, :2])
    across, along = 2 * np.sqrt(ELLIPSE_95 * values.clip(1e-6))
    caption = marker("captions", Marker.TEXT_VIEW_FACING, at.height + 0.6, 0, (0, 0, 0.7), 1.0)
    words = (f"#{number}", label, range_and_speed(at))
    caption.text = " ".join(filter(None, words))
    course, major = math.atan2(at.vy, at.vx), math.atan2(vectors[1, 1], vectors[0, 1])
    return [
        marker("boxes", Marker.CUBE, at.height / 2, at.heading, at[6:9], 0.6),
        marker("velocities", Marker.ARROW, at.height, course, (at.speed + 0.01, 0.2, 0.2), 1.0),
        marker("ellipses", Marker.CYLINDER, 0, major, (along, across, 0.02), 0.25),
        caption,
    ]


def _turned(heading: float) -> Any:
    return Quaternion(z=math.sin(heading / 2), w=math.cos(heading / 2))
