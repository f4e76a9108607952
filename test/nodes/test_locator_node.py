"""The locator as a real process: on upstream's tf2_ros where that is installed."""

import importlib.util
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion, TransformStamped, Twist, Vector3
from lifecycle_msgs.msg import Transition
from nodes.rig import Rig, bounding_box
from rclpy.time import Time
from sensor_msgs.msg import CameraInfo
from street import CAMERA, HEIGHT, STEP, car_box, drive, pose_at, rows_of, seven, write_drive
from visualization_msgs.msg import Marker, MarkerArray

from sparse_tracking.msg import LocatedTrackArray, Track, TrackArray, VehicleClass
from sparse_tracking.nodes.calibrations import pinhole_info
from sparse_tracking.nodes.following import Quality
from sparse_tracking.tools.cli.main import main
from sparse_tracking.world.geometry.road import mounted

UPSTREAM = importlib.util.find_spec("tf2_ros") is not None
MOUNT, START = mounted(HEIGHT, 0), 500 * 10**9


def car(number=1, box=None, state="tracking", label="car"):
    box = bounding_box(box or car_box(20, 2, pose_at(0)))
    return Track(id=number, state=state, box=box, vehicle_class=VehicleClass(label=label))


class LocatorRig(Rig):
    def __init__(self, graph, single=True, remappings=None, **parameters):
        if not UPSTREAM:
            folders = [str(Path(__file__).with_name("stand_ins")), os.environ["PYTHONPATH"]]
            graph.environment["PYTHONPATH"] = os.pathsep.join(folders)
        self.process = graph.start("locator_node", parameters, remappings)
        super().__init__(graph, camera=None)
        self.located = self.listen(LocatedTrackArray, "located_tracks")
        self.markers = self.listen(MarkerArray, "markers")
        if single:
            self.input = self.publisher(TrackArray, "tracks")
            self.info = self.publisher(CameraInfo, "camera_info")
        kind = importlib.import_module("tf2_msgs.msg").TFMessage if UPSTREAM else TransformStamped
        self.wrap = (lambda one: kind(transforms=[one])) if UPSTREAM else (lambda one: one)
        self.tf = self.node.create_publisher(kind, "/tf", 100)
        self.static = self.node.create_publisher(kind, "/tf_static", Quality(True, True).profile(9))

    def link(self, publisher, parent, child, pose, stamp):
        message, values = TransformStamped(child_frame_id=child), seven(pose)
        message.header.stamp, message.header.frame_id = Time(nanoseconds=stamp).to_msg(), parent
        message.transform.translation = Vector3(**dict(zip("xyz", values[:3], strict=True)))
        message.transform.rotation = Quaternion(**dict(zip("xyzw", values[3:], strict=True)))
        publisher.publish(self.wrap(message))

    def send(self, tracks, stamp=None):
        self.input.publish(TrackArray(header=self.header(stamp), tracks=tracks))

    def until(self, condition, tracks, also=bool):
        self.located.clear()

        def act():
            self.info.publish(pinhole_info(CAMERA))
            also()
            self.send(tracks)

        self.repeat(act, lambda: self.located and condition(self.located[-1]))
        return self.located[-1]

    def says(self, cause, tracks, also=bool):
        self.diagnostics.clear()
        self.repeat(
            lambda: (also(), self.send(tracks)),
            lambda: any(cause in s.message for array in self.diagnostics for s in array.status),
            cause,
        )
        self.wait(lambda: self.located and not self.located[-1].tracks, "an empty answer")


def test_with_a_moving_tf_the_node_gives_the_command_lines_positions(graph, tmp_path):
    rig = LocatorRig(graph, transform_wait=30.0)
    command = [*write_drive(tmp_path), "--camera-height", HEIGHT]
    names = {"camera": "camera.yaml", "poses": "poses.txt", "positions": "p.csv", "out": "t.csv"}
    command += [word for name, file in names.items() for word in (f"--{name}", tmp_path / file)]
    assert main(list(map(str, command))) == 0
    rig.link(rig.static, "base_link", "lens", MOUNT, 0)
    rig.until(bool, [], lambda: rig.link(rig.tf, "odom", "base_link", np.eye(4), rig.stamp + STEP))
    rig.link(rig.tf, "odom", "base_link", np.eye(4), START - STEP)

    boxes = rows_of(tmp_path / "t.csv")
    for index, (pose, _) in enumerate(drive()):
        tracks = [
            car(int(row["track_id"]), [row[key] for key in "xywh"], row["state"], row["label"])
            for row in boxes
            if row["frame"] == str(index)
        ]
        rig.send(tracks, stamp := START + index * STEP)  # Before their transform, so they wait.
        rig.link(rig.tf, "odom", "base_link", pose @ np.linalg.inv(MOUNT), stamp)
        rig.wait(lambda: rig.located[-1].header.stamp == rig.header(stamp).stamp)
    ours = [
        (t.id, at.x, at.y, at.z, t.twist.twist.linear.x, t.size.x, t.pose.covariance[0])
        for message in rig.located
        for t in message.tracks
        for at in [t.pose.pose.position]
    ]
    keys = ("track_id", "x", "y", "z", "vx", "length", "var_x")
    theirs = [[float(row[key]) for key in keys] for row in rows_of(tmp_path / "p.csv")]
    assert len(theirs) > 30 and rig.located[-1].header.frame_id == "odom"
    assert np.array(ours) == pytest.approx(np.array(theirs), abs=0.02)


def test_the_node_names_each_cause_and_recovers(graph):
    rig = LocatorRig(graph, transform_wait=0.02)
    rig.says("no calibration", [car()])
    rig.info.publish(pinhole_info(CAMERA))
    rig.says("no transform from odom to lens", [car()])
    rig.link(rig.static, "base_link", "lens", MOUNT, 0)
    rig.link(rig.tf, "odom", "base_link", np.eye(4), 99 * 10**9)
    rig.says("is late", [car()])

    def odometry():
        rig.link(rig.tf, "odom", "base_link", np.eye(4), rig.stamp + 2 * STEP)

    assert rig.until(lambda message: message.tracks, [car()], odometry).tracks[0].id == 1
    for mount, cause in ((np.eye(4), "body frame"), (mounted(-1, 0), "below the road")):
        rig.link(rig.static, "base_link", "lens", mount, 0)
        rig.says(cause, [car()], odometry)


def test_without_tf_it_feeds_markers_and_the_example(graph):
    example = Path(__file__).parents[2] / "examples" / "follow_target.py"
    graph.run("example", [sys.executable, str(example), "--ros-args", "-p", "distance:=25.0"])
    rig = LocatorRig(graph, camera_height=HEIGHT)
    commands = rig.listen(Twist, "cmd_vel")
    found = rig.until(
        lambda m: m.tracks and rig.markers and commands and commands[-1].linear.x, [car()]
    )
    at = found.tracks[0].pose.pose.position
    assert found.header.frame_id == "road" and (at.x, at.y) == pytest.approx((20, 2), abs=0.7)
    assert commands[-1].linear.x == -1.0
    scaled = car()
    scaled.bearing = Vector3(x=0.6, z=0.8)
    rig.says("another resolution", [scaled])
    rig.until(lambda message: message.tracks, [car(2)])

    def shown():
        actions = {(m.ns, m.id): m.action for array in rig.markers for m in array.markers}
        assert Marker.DELETEALL not in actions.values()
        return {number for (_, number), action in actions.items() if action == Marker.ADD}

    rig.wait(lambda: shown() == {2}, "the markers of the new track alone")
    assert rig.change_state(Transition.TRANSITION_DEACTIVATE, "locator_node")
    rig.wait(lambda: not shown(), "the markers to go")


@pytest.mark.skipif(not importlib.util.find_spec("vision_msgs"), reason="no vision_msgs here")
def test_the_bridge_gives_boxes_posed_at_their_middle(graph):
    from vision_msgs.msg import Detection3DArray

    graph.start("vision_bridge_node")
    rig = LocatorRig(graph, camera_height=HEIGHT)
    arrays = rig.listen(Detection3DArray, "tracks_3d")
    rig.until(lambda _: arrays and arrays[-1].detections, [car(7)])
    found = arrays[-1].detections[0]
    assert found.id == "7" and found.bbox.center.position.z == pytest.approx(0.75, abs=0.15)


@pytest.mark.skipif(not importlib.util.find_spec("ros2launch"), reason="no ros2launch here")
@pytest.mark.parametrize("composed", ["true", "false"])
def test_a_launch_argument_starts_it(graph, composed):
    located = []
    graph.node.create_subscription(
        LocatedTrackArray, "/pole/located_tracks", located.append, Quality(True, True).profile(100)
    )
    arguments = ["locator:=true", "camera_height:=91", "camera_pitch:=24", f"composed:={composed}"]
    arguments += ["namespace:=pole", "image:=/thermal/image_raw", "end:=3"]
    process = graph.run(
        "launch", ["ros2", "launch", "sparse_tracking", "replay.launch.py", *arguments]
    )
    graph.wait(lambda: process.poll() == 0, "the replay to end")
    assert 150 < located[-1].tracks[0].pose.pose.position.x < 260
