"""A robot's cameras, lidar and depth camera on the street of `street.py`, and its bag."""

import cv2
import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from street import CAMERA, HEIGHT, STEP, car_box, frame_with, pose_at, seven

from sparse_tracking.world.geometry.road import mounted

STORE, START = get_typestore(Stores.ROS2_JAZZY), 100 * 10**9
MOUNT = mounted(HEIGHT, 0)
LIDAR = np.array([[1.0, 0, 0, -0.3], [0, 1, 0, 0], [0, 0, 1, 1.8], [0, 0, 0, 1]])
SIZE = (4.2, 1.75, 1.5)
SMALL = tuple(0.85 * side for side in SIZE)  # A camera alone puts such a car too far away.
PARKED = (25.0, 3.0)


def make(kind, *values):
    return next(t for name, t in STORE.types.items() if name.endswith(f"/{kind}"))(*values)


def header(stamp, frame):
    return make("Header", make("Time", *divmod(stamp, 10**9)), frame)


def link(stamp, parent, child, pose):
    values = seven(pose)
    moved = make("Transform", make("Vector3", *values[:3]), make("Quaternion", *values[3:]))
    return make("TFMessage", [make("TransformStamped", header(stamp, parent), child, moved)])


def info(stamp, frame, matrix=CAMERA.matrix):
    matrices = np.zeros(5), matrix.ravel(), np.zeros(9), np.zeros(12)
    region = make("RegionOfInterest", 0, 0, 0, 0, False)
    return make("CameraInfo", header(stamp, frame), 360, 640, "plumb_bob", *matrices, 0, 0, region)


def image(stamp, frame, pixels):
    encoding = {"uint8": "mono8", "uint16": "16UC1", "float32": "32FC1"}[pixels.dtype.name]
    data = pixels.view(np.uint8).ravel()
    return make("Image", header(stamp, frame), 360, 640, encoding, 0, pixels.strides[0], data)


def cloud(stamp, frame, records, rows=1):
    codes = {"u1": 2, "u2": 4, "u4": 6, "f4": 7, "f8": 8}
    fields = [
        make("PointField", name, offset, codes[kind.str[1:]], 1)
        for name, (kind, offset) in records.dtype.fields.items()
    ]
    big, step = records.dtype[0].str[0] == ">", records.itemsize
    layout = rows, len(records) // rows, fields, big, step, step * len(records) // rows
    return make("PointCloud2", header(stamp, frame), *layout, records.view(np.uint8), True)


def as_records(points):
    return np.ascontiguousarray(points, "<f4").view([(axis, "<f4") for axis in "xyz"]).ravel()


def distances(origin, rays, boxes):
    """To the road, or to the nearest of upright boxes `(x, y, size)`, along each ray."""
    with np.errstate(all="ignore"):
        reach = np.where(rays[:, 2] < 0, -origin[2] / rays[:, 2], np.inf)
        for x, y, size in boxes:
            corners = np.add((x, y, size[2] / 2), np.outer((-0.5, 0.5), size))
            near, far = np.sort((corners[:, None] - origin) / rays, axis=0)
            near, far = near.max(axis=1), far.min(axis=1)
            reach = np.where((near > 0) & (near < far), np.minimum(near, reach), reach)
    return reach


def lidar_points(x, boxes, beams=32):
    """In the lidar's frame, when the robot is at `x`."""
    up, turn = np.meshgrid(
        np.radians(np.linspace(-15, 3, beams)), np.radians(np.arange(-40, 40, 0.3))
    )
    rays = np.stack([np.cos(up) * np.cos(turn), np.cos(up) * np.sin(turn), np.sin(up)], axis=-1)
    rays = rays.reshape(-1, 3)
    with np.errstate(all="ignore"):
        return rays * distances(LIDAR[:3, 3] + (x, 0, 0), rays, boxes)[:, None]


def depths(pose, boxes):
    rays = CAMERA.rays(np.stack(np.meshgrid(np.arange(640), np.arange(360)), axis=-1) + 0.5)
    reach = distances(pose[:3, 3], rays @ pose[:3, :3].T, boxes)
    return (reach * rays[:, 2]).reshape(360, 640).astype(np.float32)


def painted(box, seed=0):
    """A frame with a textured vehicle, whose picture grows smoothly with its box."""
    paint = cv2.resize(np.random.default_rng(0).uniform(0, 255, (12, 12)), (96, 96))
    x, y, w, h = box
    warp = np.array([[w / 96, 0, x - 0.5 + w / 192], [0, h / 96, y - 0.5 + h / 192]])
    road = np.random.default_rng(seed).uniform(118, 122, (360, 640))
    drawn = cv2.warpAffine(paint, warp, (640, 360), road, borderMode=cv2.BORDER_TRANSPARENT)
    return drawn.astype(np.uint8)


def write_bag(path, messages):
    """`messages` are a topic, a time of recording and a message."""
    with Writer(path, version=8) as writer:
        topics = {}
        for topic, time, message in sorted(messages, key=lambda one: one[1]):
            kind = message.__msgtype__
            if topic not in topics:
                topics[topic] = writer.add_connection(topic, kind, typestore=STORE)
            writer.write(topics[topic], time, STORE.serialize_cdr(message, kind))
    return path


def small_car(frames=20):
    """Yield each frame's stamp, the robot's x, the camera's pose and a small parked car's box."""
    for index in range(frames):
        pose = pose_at(x := 0.5 * index)
        yield START + index * STEP, x, pose, car_box(*PARKED, pose, size=SMALL)


def drive_messages(cameras=("front",), prefix="", tf="", frames=20):
    """Those of a drive past the small car, with a lidar at 7 Hz."""
    yield f"{tf}/tf_static", START, link(START, f"{prefix}base_link", "lidar", LIDAR)
    for name in cameras:
        yield f"{tf}/tf_static", START, link(START, f"{prefix}base_link", name, MOUNT)
    for stamp, _, pose, box in small_car(frames):
        base = pose @ np.linalg.inv(MOUNT)
        yield f"{tf}/tf", stamp, link(stamp, f"{prefix}odom", f"{prefix}base_link", base)
        for name in cameras:
            yield f"{tf}/{name}/camera_info", stamp, info(stamp, name)
            yield f"{tf}/{name}/image_raw", stamp, image(stamp, name, frame_with([box]))
    for stamp in range(START + 30_000_000, START + (frames + 1) * STEP, 10**9 // 7):
        points = lidar_points(5e-9 * (stamp - START), [(*PARKED, SMALL)])
        yield "/points", stamp, cloud(stamp, "lidar", as_records(points))


def write_detections(path, frames=20):
    rows = [(index, *box, 0.9, "car") for index, (*_, box) in enumerate(small_car(frames))]
    path.write_text("frame,x,y,w,h,score,label\n" + "\n".join(",".join(map(str, r)) for r in rows))
    return path
