"""Exact boxes of cars on a flat road, for the tests of positions."""

import csv
import itertools

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.road import mounted

CAMERA = Camera.pinhole(400.0, (640, 360))
HEIGHT, STEP = 1.6, 100_000_000
YAML = """image_width: 640
image_height: 360
camera_name: front
camera_matrix:
  rows: 3
  cols: 3
  data: [400.0, 0.0, 319.5, 0.0, 400.0, 179.5, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [0.0, 0.0, 0.0, 0.0, 0.0]
"""


def pose_at(x, y=0.0, yaw=0.0, height=HEIGHT, pitch=0.0):
    vehicle = np.eye(4)
    vehicle[:3, :3], vehicle[:2, 3] = Rotation.from_euler("z", yaw).as_matrix(), (x, y)
    return vehicle @ mounted(height, pitch)


def seven(pose):
    return [*pose[:3, 3].tolist(), *Rotation.from_matrix(pose[:3, :3]).as_quat().tolist()]


def pixels_of(points, pose, camera=CAMERA):
    seen = (np.asarray(points, float) - pose[:3, 3]) @ pose[:3, :3] @ camera.matrix.T
    return seen[:, :2] / seen[:, 2:] + 0.5


def car_box(x, y, pose, heading=0.0, size=(4.2, 1.75, 1.5), camera=CAMERA):
    """The box around wheels, a body and a cabin, cut to the picture."""
    layers = ((0.35, 0.48, 0), (0.48, 0.48, 0.2), (0.48, 0.48, 0.55), (0.25, 0.4, 1))
    signs = list(itertools.product((-1, 1), repeat=2))
    points = np.array([(a * u, b * v, up) for a, b, up in layers for u, v in signs]) * size
    points = Rotation.from_euler("z", heading).apply(points) + np.array([x, y, 0])
    pixels = pixels_of(points, pose, camera).clip(0, camera.size)
    return (*pixels.min(axis=0).tolist(), *np.ptp(pixels, axis=0).tolist())


def drive(frames=20):
    """Yield a turning camera's pose, and the boxes of a car parked at 25, 4 and of one ahead."""
    for index in range(frames):
        pose = pose_at(0.6 * index, yaw=0.004 * index)
        yield pose, [car_box(25, 4, pose), car_box(14 + 0.8 * index, -2, pose)]


def frame_with(boxes):
    image = np.random.default_rng(0).integers(60, 70, (360, 640), np.uint8)
    for x, y, w, h in np.rint(boxes).astype(int):
        image[y : y + h, x : x + w] = 150
        image[y + h // 6 : y + h // 2, x + w // 5 : x + 4 * w // 5] = 230
    return image


def write_drive(folder):
    """Write the drive's pictures, detections, calibration and poses; return `track`'s arguments."""
    (folder / "img").mkdir()
    detections, poses = [], []
    for index, (pose, boxes) in enumerate(drive()):
        cv2.imwrite(str(folder / "img" / f"{index:03}.png"), frame_with(boxes))
        detections += [(index, index / 10, *box, 0.9, "car") for box in boxes]
        poses.append((index / 10, *seven(pose)))
    rows = [("frame", "stamp", "x", "y", "w", "h", "score", "label"), *detections]
    (folder / "found.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    np.savetxt(folder / "poses.txt", poses)
    (folder / "camera.yaml").write_text(YAML)
    return ["track", folder / "img", "--fps", 10, "--detections", folder / "found.csv"]


def rows_of(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))
