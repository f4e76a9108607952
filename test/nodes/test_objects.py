"""The list of objects from real processes: ranges, several cameras and health."""

import array
import math
import time

import numpy as np
import pytest
import robot
from diagnostic_msgs.msg import DiagnosticStatus
from nodes.rig import BOX, Rig, bounding_box
from nodes.test_locator_node import LocatorRig, car
from robot import LIDAR, MOUNT, START
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField
from street import CAMERA, HEIGHT, STEP, rows_of

from sparse_tracking.msg import Detection, DetectionArray, TrackArray, WorldObjectArray
from sparse_tracking.nodes.calibrations import pinhole_info
from sparse_tracking.nodes.following import Quality
from sparse_tracking.tools.cli.main import main
from sparse_tracking.world.geometry.camera import Camera


def as_ros(cloud, header):
    fields = [PointField(name=f.name, offset=f.offset, datatype=f.datatype) for f in cloud.fields]
    message = PointCloud2(header=header, height=1, width=cloud.width, fields=fields, point_step=12)
    message.header.frame_id, message.data = "lidar", array.array("B", cloud.data.tobytes())
    return message


def test_two_cameras_and_a_best_effort_lidar_give_the_command_lines_objects(graph, tmp_path):
    messages = list(robot.drive_messages(("a", "b")))
    bag, found = (
        robot.write_bag(tmp_path / "bag", messages),
        robot.write_detections(tmp_path / "d.csv"),
    )
    options = "--topic", "/a/image_raw", "--topic", "/b/image_raw", "--range-topic", "/points"
    outputs = "--objects", tmp_path / "o.csv", "--out", tmp_path / "t.csv"
    assert main(list(map(str, ("track", bag, "--detections", found, *options, *outputs)))) == 0

    latched = Quality(True, True).profile(100)
    inputs = {
        name: graph.node.create_publisher(TrackArray, f"{name}/tracks", latched) for name in "ab"
    }
    infos = [
        graph.node.create_publisher(CameraInfo, f"{name}/camera_info", latched) for name in "ab"
    ]
    lidar = graph.node.create_publisher(PointCloud2, "points", Quality(False).profile(30))
    settings = {
        "cameras": "a,b",
        "range_topics": "points",
        "lossless": True,
        "transform_wait": 30.0,
    }
    rig = LocatorRig(graph, single=False, **settings)
    lists = rig.listen(WorldObjectArray, "objects")
    for publisher in infos:
        publisher.publish(pinhole_info(CAMERA))
    for child, pose in (("a", MOUNT), ("b", MOUNT), ("lidar", LIDAR)):
        rig.link(rig.static, "base_link", child, pose, 0)
    broken = PointCloud2(header=rig.header(1), height=1, width=1)
    rig.wait(lambda: rig.tf.get_subscription_count() and lidar.get_subscription_count())
    rig.status(lambda values: "no scan has come" in values["message"], "locator_node")
    lidar.publish(broken)
    scans = [(at, message) for topic, at, message in messages if topic == "/points"]
    boxes = rows_of(tmp_path / "t.a.csv")
    for index, (stamp, _, pose, _) in enumerate(robot.small_car()):
        rig.link(rig.tf, "odom", "base_link", pose @ np.linalg.inv(MOUNT), stamp)
        while scans and scans[0][0] < stamp + 2 * STEP:
            at, message = scans.pop(0)
            lidar.publish(as_ros(message, rig.header(at)))
        tracks = [
            car(1, [row[key] for key in "xywh"]) for row in boxes if row["frame"] == str(index)
        ]
        for name in "ba":
            header = rig.header(stamp)
            header.frame_id = name
            inputs[name].publish(TrackArray(header=header, tracks=tracks))
        rig.wait(lambda: len(lists) == 2 * index + 2)  # noqa: B023
    ours = [(o.id, o.pose.pose.position.x, o.gap) for one in lists[1::2] for o in one.objects]
    keys = ("object_id", "x", "gap")
    theirs = [[float(row[key]) for key in keys] for row in rows_of(tmp_path / "o.csv")]
    assert np.array(ours) == pytest.approx(np.array(theirs), abs=0.03) and len(ours) > 15
    assert [sensor.valid for sensor in lists[-1].sensors] == [True] * 3
    assert "no field x" in rig.process.log and lists[-1].header.stamp.sec == START // 10**9 + 1


def test_the_list_goes_on_in_silence_but_no_obstacles_do(graph):
    rig = LocatorRig(graph, camera_height=HEIGHT)
    lists, clouds = rig.listen(WorldObjectArray, "objects"), rig.listen(PointCloud2, "obstacles")
    rig.wait(lambda: len(lists) > 1)
    assert not lists[-1].valid and not clouds
    rig.until(lambda _: clouds and clouds[-1].width and lists[-1].valid, [car()])
    points = np.frombuffer(clouds[-1].data, "<f4").reshape(-1, 3)
    assert [field.name for field in clouds[-1].fields] == list("xyz") and len(points) > 100
    assert points.mean(axis=0) == pytest.approx((20, 2, 0.3), abs=0.7)
    assert 0.05 < points[0, 2] < 0.5  # The heights that Nav2's collision monitor takes.
    rig.wait(lambda: not lists[-1].valid)
    count, heard = len(clouds), len(lists)
    rig.wait(lambda: len(lists) > heard + 2)
    assert len(clouds) == count and "no frame for" in lists[-1].sensors[0].reason
    rig.status(lambda values: values["level"] == DiagnosticStatus.ERROR, "locator_node")


def test_a_frozen_camera_late_frames_and_a_dead_detector_reach_the_list(graph):
    graph.start("tracker_node", {"time_share": 0.0})
    graph.start("locator_node", {"camera_height": HEIGHT})
    rig = Rig(graph)
    lists, detections = (
        rig.listen(WorldObjectArray, "objects"),
        rig.publisher(DetectionArray, "detections"),
    )
    info = graph.node.create_publisher(CameraInfo, "camera_info", Quality(True, True).profile(1))
    info.publish(pinhole_info(Camera.pinhole(200.0, (240, 180))))
    rig.connect()

    def until(reason, *, frozen=False, detected=True, age=None):
        def act():
            rig.shown -= frozen
            now = rig.node.get_clock().now().nanoseconds
            rig.show(stamp=rig.stamp + STEP if age is None else now - age * 10**9)
            if detected:
                found = [Detection(box=bounding_box(BOX), score=0.9, label="car")]
                detections.publish(DetectionArray(header=rig.header(rig.stamp), detections=found))

        def said():
            told = any(
                reason in s.message and s.name == "tracker_node"
                for m in rig.diagnostics
                for s in m.status
            )
            state = lists and lists[-1].sensors[0]
            return told and state and reason in state.reason and lists[-1].valid != bool(reason)

        lists.clear()
        rig.repeat(act, said, reason or "a valid list", period=0)

    until("")
    until("frozen", frozen=True)
    until("")
    until("detector has stopped", detected=False)
    statuses = [status for message in rig.diagnostics for status in message.status]
    assert ("tracker_node", DiagnosticStatus.ERROR) in {(s.name, s.level) for s in statuses}
    until("")
    until("s late", age=3)
    until("", age=0)


def test_a_replay_passes_on_ranges_and_ends_beside_an_idle_driver(graph, tmp_path):
    bag = robot.write_bag(tmp_path / "bag", robot.drive_messages(frames=8))
    rig = Rig(graph)  # Its camera is the idle driver.
    clouds = []
    graph.node.create_subscription(
        PointCloud2, "/points", clouds.append, Quality(True, True).profile(99)
    )
    options = {
        "source": str(bag),
        "bag_time": True,
        "lossless": True,
        "relay": "/points",
        "rate": 0.0,
    }
    player = graph.start("player_node", options)
    # The player begins once the tracker is there, and may end before it has been discovered.
    rig.wait(lambda: graph.node.count_publishers("/points"), "the player")
    graph.start("tracker_node", {"lossless": True, "use_detections": False})
    rig.wait(lambda: player.poll() == 0 and len(clouds) == 7, "the replay to end")
    assert clouds[0].header.frame_id == "lidar" and clouds[0].width > 1000


def test_a_range_sensor_that_has_sent_nothing_is_listed_from_the_start(graph):
    rig = LocatorRig(graph, camera_height=HEIGHT, range_topics="points")
    lists = rig.listen(WorldObjectArray, "objects")
    rig.wait(lambda: lists)
    assert lists[0].header.stamp.sec == pytest.approx(time.time(), abs=100)
    assert [(s.name, s.valid, s.age) for s in lists[0].sensors] == [
        ("camera", False, math.inf),
        ("/points", False, math.inf),
    ]
    rig.until(lambda _: lists[-1].valid, [car()])
    assert lists[-1].sensors[1].reason == "no scan has come on /points"


def test_two_cameras_are_replayed_in_step_and_other_sensors_when_asked_for(graph, tmp_path):
    bag = robot.write_bag(tmp_path / "bag", robot.drive_messages(("a", "b", "c"), frames=8))
    topics = {"left/tracks": TrackArray, "right/tracks": TrackArray}
    topics |= {"/c/image_raw": Image, "/c/camera_info": CameraInfo, "/points": PointCloud2}
    heard = {topic: [] for topic in topics}
    for topic, kind in topics.items():
        latched = Quality(True, True).profile(99)
        graph.node.create_subscription(kind, topic, heard[topic].append, latched)
    cameras = {"cameras": ["left", "right"], "topic": ["/b/image_raw", "/a/image_raw"]}
    player = graph.start(
        "player_node", {"source": str(bag), "bag_time": True, "lossless": True, **cameras}
    )
    graph.wait(lambda: graph.node.count_publishers("/points"), "the player", 120)
    for namespace in ("/left", "/right"):
        settings = {"lossless": True, "use_detections": False}
        graph.start("tracker_node", settings, {"__ns": namespace})
    wanted = [8, 8, 8, 8, 7]
    graph.wait(lambda: player.poll() == 0 and [*map(len, heard.values())] == wanted, "all", 120)
    frames = [{message.header.frame_id for message in messages} for messages in heard.values()]
    assert frames == [{"b"}, {"a"}, {"c"}, {"c"}, {"lidar"}]
