"""`PointCloud2` messages and depth images as scans with no mount yet, from rclpy or rosbags."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.encodings import decode_image, stamp_of
from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.objects.scans import Scan, check_count

CLOUD, DEPTH = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/Image"

_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))
_TIME_FIELDS = ("time", "t", "timestamp", "time_stamp", "offset_time")
_LONGEST_SWEEP = 0.5  # Seconds. It tells the unit of the points' times.
_DEPTH_UNITS = {"32fc1": 1.0, "16uc1": 0.001, "mono16": 0.001}  # In metres, by REP 118.
_DEPTH_POINTS = 120_000  # A larger depth image is thinned evenly to about so many. Chosen.
_STEREO_NOISE = 0.002  # Per metre: half a pixel of disparity, for 250 pixel metres. Chosen.


def check_range_type(topic: str, kind: str) -> None:
    """Refuse a topic whose messages are of no range sensor that is read."""
    if kind not in (CLOUD, DEPTH):
        raise InputError(f"{topic} holds {kind}; a range topic is a PointCloud2 or a depth Image")


def scan_of_cloud(cloud: Any, name: str) -> Scan:
    """Return a `sensor_msgs/PointCloud2` of any layout as a scan, or raise `InputError`."""
    rows, columns, step = int(cloud.height), int(cloud.width), int(cloud.point_step)
    check_count(rows * columns)
    fields = {field.name: field for field in cloud.fields}
    if missing := [axis for axis in "xyz" if axis not in fields]:
        raise InputError(f"it has no field {missing[0]}, only: {', '.join(fields)[:80]}")
    data = np.frombuffer(cloud.data, np.uint8)
    # Some drivers leave `row_step` unset. Otherwise it may hold padding, of less than a point.
    row_step = int(cloud.row_step) if rows > 1 and cloud.row_step else columns * step
    if not 0 <= row_step - columns * step < max(columns, 1) or data.size != rows * row_step:
        raise InputError(
            f"{columns}x{rows} points with a point_step of {step} need {rows * columns * step} "
            f"bytes, but it has {data.size}"
        )

    def values(field: Any, kinds: str) -> NDArray[Any]:
        kind = np.dtype("<>"[bool(cloud.is_bigendian)] + _TYPES.get(field.datatype, "V1"))
        if kind.kind not in kinds or field.offset + kind.itemsize > step:
            raise InputError(
                f"its field {field.name}, of datatype {field.datatype} at byte {field.offset}, is "
                f"no {'float' if kinds == 'f' else 'number'} within the point_step of {step}"
            )
        if not data.size:
            return np.zeros(0, kind)
        return np.ndarray((rows, columns), kind, data, field.offset, (row_step, step)).ravel()

    stamp = stamp_of(cloud.header)
    with np.errstate(all="ignore"):
        points = np.array([values(fields[axis], "f") for axis in "xyz"], np.float32)
        timed = next((fields[field] for field in _TIME_FIELDS if field in fields), None)
        times = _seconds_after(stamp, values(timed, "fiu")) if timed else None
    return Scan(stamp, points.T, None, name, times)


def _seconds_after(stamp: int, given: NDArray[Any]) -> NDArray[np.float32] | None:
    """Return the points' times, of any unit and origin, from the stamp; None if they are none."""
    times = np.nan_to_num(given.astype(np.float64), copy=False)
    last = times.max(initial=0.0)
    if last > SECOND:  # They are since 1970, and a beam with no return may have none.
        times[times == 0] = last
    for unit in (1.0, 1e-3, 1e-6, 1e-9) if len(times) else ():
        if 0 < (times.max() - times.min()) * unit < _LONGEST_SWEEP:
            origin = stamp / SECOND if abs(times[0] * unit) > _LONGEST_SWEEP else 0.0
            seconds = (times * unit - origin).astype(np.float32)
            return seconds if abs(seconds[0]) <= _LONGEST_SWEEP else None
    return None


def scan_of_depth(image: Any, name: str, camera: Camera | None) -> Scan:
    """Return a depth `sensor_msgs/Image` as a scan, or raise `InputError`."""
    if (unit := _DEPTH_UNITS.get(image.encoding.lower())) is None:
        raise InputError(f"its encoding is {image.encoding!r}, and depth is 32FC1 or 16UC1")
    if camera is None:
        raise InputError("there is no calibrated camera_info beside it")
    if camera.size != (image.width, image.height):
        raise InputError(
            f"it is {image.width}x{image.height}, and its camera_info is for "
            f"{camera.size[0]}x{camera.size[1]}"
        )
    stride, rays = _depth_rays(camera)
    depths = decode_image(image)[::stride, ::stride].ravel() * np.float32(unit)
    with np.errstate(all="ignore"):
        return Scan(stamp_of(image.header), (rays * depths).T, None, name, noise=_STEREO_NOISE)


@functools.lru_cache(maxsize=8)
def _depth_rays(camera: Camera) -> tuple[int, NDArray[np.float32]]:
    """Return the stride of the pixels that are used, and their points `(3, n)` at a depth of 1."""
    stride = math.ceil(math.sqrt(math.prod(camera.size) / _DEPTH_POINTS))
    grid = np.meshgrid(*(np.arange(0, side, stride) + 0.5 for side in camera.size))
    rays = camera.rays(np.stack(grid, axis=-1)).T
    with np.errstate(all="ignore"):
        return stride, np.ascontiguousarray(rays / rays[2], np.float32)
