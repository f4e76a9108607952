"""Tracks in metres: every figure of docs/metres.md.

Run it with `scripts/run python benchmarks/metres.py`. Each clip is tracked once for each schedule,
and its published tracks are then placed by each set-up.
"""

import functools
import time
from unittest import mock

import harness
import numpy as np

from sparse_tracking import MultiTracker, Scan
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.evaluation.peers import Peer
from sparse_tracking.tracking.multi.association import assign, table
from sparse_tracking.world.geometry.calibration import read_camera
from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.road import mounted, viewpoint_of
from sparse_tracking.world.geometry.setup import Setup
from sparse_tracking.world.objects.locator import Locator
from sparse_tracking.world.objects.results import ELLIPSE_95
from sparse_tracking.world.objects.views import TrackedBox

DRIVES = {"kitti_0095": "traffic", "kitti_0003": "calibrated"}
HEIGHT = 1.65
RANGE, ERROR, DISTANCE, VELOCITY, VELOCITY_DISTANCE, SPEED, AGE = range(7)


@functools.cache
def tracked(data, footage, every, delay):
    """Return each frame's tracks, with what the locator is given of them."""
    network, frames = data / "peers" / "yolox_nano.onnx", []
    tracker = MultiTracker(network, detect_every=every, detect_delay=delay, fov=80, camera_height=2)
    with mock.patch.object(Locator, "place", autospec=True, side_effect=Locator.place) as place:
        for frame in open_source(data / footage):
            frames.append((tracker.update(frame), place.call_args.args[1]))
    return frames


def placed(frames, setup):
    """Yield each frame's tracks with their placement by `setup`."""
    locator = Locator()
    for tracks, boxes in frames:
        taken_by = functools.partial(setup.at, tracks.stamp, tracks.frame_shape)
        yield tracks, locator.place(boxes, tracks.stamp, taken_by)


def scored(data, name, schedule, height, pitch):
    """Yield a row for each tracking box on a vehicle 5 to 50 m away. No position is all wrong."""
    folder, footage = data / "calibrated" / name, f"{DRIVES[name]}/{name}"
    boxes = np.loadtxt(data / footage / "gt" / "gt.txt", delimiter=",")
    rows = np.loadtxt(folder / "positions.csv", delimiter=",", skiprows=1)
    truths = {(row[0], row[1]): row[2:] for row in rows}
    setup = Setup(folder / "camera.yaml", None, height, pitch, poses=folder / "poses.txt")
    for number, (tracks, placement) in enumerate(
        placed(tracked(data, footage, *schedule), setup), 1
    ):
        positions, pose = placement.positions, placement.viewpoint.pose
        seen = [track for track in tracks if track.state == "tracking"]
        true = boxes[(boxes[:, 0] == number) & (boxes[:, 1] > 0)]
        overlaps = overlap(table(t.box for t in seen)[:, None], true[None, :, 2:6] - (1, 1, 0, 0))
        for ours, theirs in assign(overlaps, 0.5 - 1e-9).items():
            truth, at = truths.get((number, true[theirs, 1])), positions.get(seen[ours].id)
            if truth is None or not 5 <= (far := np.hypot(*(truth[:2] - pose[:2, 3]))) <= 50:
                continue
            errors = [1e9] * 4
            if at is not None:
                covariance, errors = np.reshape(at.covariance, (4, 4)), []
                for miss, part, unit in (
                    (at[:2] - truth[:2], covariance[:2, :2], far),
                    (at[3:5] - truth[3:5], covariance[2:, 2:], 1),
                ):
                    errors += [np.hypot(*miss) / unit, miss @ np.linalg.solve(part, miss)]
            yield [far, *errors, np.hypot(*truth[3:5]), seen[ours].age]


def pooled(data, schedule=(1, 0), height=HEIGHT, pitch=0.0):
    """Return the rows of both drives."""
    return np.array([row for name in DRIVES for row in scored(data, name, schedule, height, pitch)])


def show(title, rows):
    """Print a line of the table."""
    old = rows[rows[:, AGE] >= 10]
    groups = old[old[:, SPEED] <= 2, VELOCITY], old[old[:, SPEED] > 2, VELOCITY]
    velocities = " | ".join(f"{np.median(g):.2f}" if len(g) else "-" for g in groups)
    median, worst = np.percentile(rows[:, ERROR], (50, 90))
    kinds = rows[:, SPEED] <= 2, rows[:, SPEED] > 2
    distances = rows[:, DISTANCE], *(rows[kind, VELOCITY_DISTANCE] for kind in kinds)
    inside = " / ".join(f"{np.mean(d <= ELLIPSE_95):.0%}" if len(d) else "-" for d in distances)
    print(f"| {title} | {len(rows)} | {median:.1%} | {worst:.1%} | {velocities} | {inside} |")


def accuracy(data):
    """Print the errors on the drives: in all, by range, with a slow network, and set up wrongly."""
    print("| | Rows | Position: median | p90 | Velocity: parked | moving | In the 95% ellipse |")
    rows = pooled(data)
    show("Network on every frame", rows)
    for near, far in ((5, 15), (15, 30), (30, 50)):
        show(f"at {near} to {far} m", rows[(rows[:, RANGE] >= near) & (rows[:, RANGE] < far)])
    show("On every 4th, 4 frames late", pooled(data, (4, 4)))
    for metres, degrees in (
        (0.1, 0),
        (-0.1, 0),
        (0, 1),
        (0, -1),
        (0.1, 1),
        (0.1, -1),
        (-0.1, 1),
        (-0.1, -1),
    ):
        wrong = [f"height {100 * metres:+.0f} cm"] * bool(metres)
        wrong += [f"pitch {degrees:+}°"] * bool(degrees)
        show(", ".join(wrong).capitalize(), pooled(data, height=HEIGHT + metres, pitch=degrees))


def junction(data):
    """Print the speeds at a junction, by its calibration and by four ground points from it."""
    file, pose = data / "calibrated" / "brest" / "camera.yaml", mounted(35.2, 23.8)
    pixels = np.array([(200, 650), (1100, 680), (1000, 250), (300, 220)])
    rays = read_camera(file).rays(pixels) @ pose[:3, :3].T
    points = np.column_stack([pixels, np.round(rays[:, :2] * pose[2, 3] / -rays[:, 2:], 1)])
    for title, setup in (
        ("its calibration", Setup(file, None, 35.2, 23.8)),
        ("four ground points alone", Setup(ground_points=points)),
    ):
        speeds = []
        for tracks, (positions, *_) in placed(tracked(data, "calibrated/brest", 1, 0), setup):
            speeds += [
                3.6 * positions[t.id].speed for t in tracks if t.id in positions and t.age >= 10
            ]
        moving = [speed for speed in speeds if speed > 7.2]
        print(
            f"brest by {title}: {len(speeds)} rows, {len(moving) / len(speeds):.0%} moving, at a "
            f"median of {np.median(moving):.0f} km/h and at most {max(moving):.0f}"
        )


def cost(data):
    """Print the processor time for 30 tracks, of which one is replaced every 30 frames."""
    for rate in (30, 10):
        print(f"30 tracks at {rate} Hz: {np.mean(timed(rate)):.2f} ms a frame")
    print(f"with a cloud of 120,000 points: {np.mean(timed(10, cloud())):.2f} ms a frame")
    frames = [frame.image for frame in open_source(data / "calibrated/kitti_0003", end=5)]
    peer = Peer("nanotrack", data / "peers")
    peer.init(frames[0], (894, 206, 340, 160))
    start = time.process_time()
    for frame in frames:
        peer.update(frame)
    print(f"a NanoTrack update: {1e3 * (time.process_time() - start) / len(frames):.2f} ms")


def cloud():
    """Return a spinning lidar's points on the road and on a wall all round, 12 m away."""
    up, turn = np.meshgrid(np.radians(np.linspace(-45, 2, 64)), np.linspace(0, 2 * np.pi, 1875))
    reach = np.minimum(12 / np.cos(up), 3.5 / np.maximum(-np.sin(up), 1e-3))
    points = np.cos(up) * np.cos(turn), np.cos(up) * np.sin(turn), np.sin(up)
    return (np.stack(points, axis=-1) * reach[..., None]).reshape(-1, 3).astype(np.float32)


def timed(rate, points=None):
    """Return the milliseconds of each frame."""
    camera, viewpoint = Camera.from_fov(80, (1280, 720)), viewpoint_of(None, None, 3.5, 25.0)
    locator, random, times = Locator(), np.random.default_rng(0), []
    mount = np.linalg.inv(mounted(0.0, 25.0))
    for frame in range(900):
        tracks = []
        for slot in range(30):
            life, age = divmod(frame + 30 * slot, 900)
            x, y = 60 + 190 * (slot % 6) + 0.1 * age, 90 + 90 * (slot // 6)
            box = np.array([x, y, 0.25 * y + 10, 0.26 * y + 10]) + random.normal(0, 0.5, 4)
            tracks.append(TrackedBox(30 * life + slot, box.tolist(), "car", "tracking"))
        start, stamp = time.process_time(), frame * 10**9 // rate
        if points is not None:
            locator.add_scan(Scan(stamp, points, mount))
        assert len(locator.place(tracks, stamp, lambda: (camera, viewpoint)).positions) == 30
        times.append(1e3 * (time.process_time() - start))
    return times


if __name__ == "__main__":
    harness.run_parts(__doc__, cost, accuracy, junction)
