"""What needs launch or vision_msgs, of which there are no wheels. These run on an installed ROS."""

import importlib.util
import shutil
import signal
from pathlib import Path

import cameras
import cv2
import psutil
import pytest
import robot
from nodes.rig import BOX, ELSEWHERE, Rig, is_on, picture
from nodes.spotter import write_spotter

from sparse_tracking.errors import InputError
from sparse_tracking.msg import TrackArray, WorldObjectArray
from sparse_tracking.nodes.following import Quality


def needs(name):
    return pytest.mark.skipif(not importlib.util.find_spec(name), reason=f"no {name} here")


def launch(graph, name, *arguments):
    return graph.run(name, ["ros2", "launch", "sparse_tracking", name, *arguments])


@needs("launch_testing")
def test_the_launch_test_passes(graph):
    test = Path(__file__).parents[1] / "launch" / "tracking_launch.py"
    process = graph.run("launch_test", [shutil.which("launch_test"), str(test)])
    graph.wait(lambda: process.poll() == 0, "launch_test")


@needs("ros2launch")
def test_two_cameras_run_side_by_side(graph):
    process = launch(graph, "two_cameras.launch.py", "visible_image:=/webcam/rgb")
    thermal = Rig(graph, "/thermal/", "/thermal/image_raw")
    visible = Rig(graph, "/visible/", "/webcam/rgb")
    for rig in (thermal, visible):
        rig.connect(rig.tracks, rig.detections)
    assert thermal.start_track().success
    assert is_on(thermal.show()[0], BOX) and visible.show() == []
    assert process.stop() == 0


@needs("ros2launch")
@pytest.mark.parametrize("argument", ["composed:=true", "detector:=false"])
def test_a_replay_answers_every_frame_and_ends(graph, tmp_path, argument):
    for index in range(20):
        cv2.imwrite(str(tmp_path / f"{index}.png"), picture(seed=index))
    tracks = []
    graph.node.create_subscription(
        TrackArray, "/bag/tracks", tracks.append, Quality(True, True).profile(100)
    )
    arguments = [f"source:={tmp_path}", "initial_box:=[60, 50, 40, 32]", "namespace:=bag"]
    # The player does not wait for our listener, and discovery can outlast 20 frames at full rate.
    process = launch(graph, "replay.launch.py", *arguments, "rate:=0.1", argument)
    graph.wait(lambda: process.poll() == 0, "the replay to end")
    graph.wait(lambda: len(tracks) == 20, "the tracks of every frame", 10)
    assert all(is_on(message.tracks[0], BOX) for message in tracks)


@needs("ros2launch")
@needs("tf2_ros")
def test_a_replay_of_two_cameras_and_a_lidar_gives_one_list(graph, tmp_path):
    bag, lists = robot.write_bag(tmp_path / "bag", robot.drive_messages(("a", "b"))), []
    latched = Quality(True, True).profile(100)
    graph.node.create_subscription(WorldObjectArray, "/objects", lists.append, latched)
    (file := tmp_path / "robot.yaml").write_text(
        "locator_node: {ros__parameters: {range_topics: [/points]}}"
    )
    cameras = "thermal_image:=/a/image_raw", "visible_image:=/b/image_raw", "objects:=true"
    process = launch(graph, "replay.launch.py", f"source:={bag}", f"params_file:={file}", *cameras)
    graph.wait(lambda: process.poll() == 0, "the replay to end")
    graph.wait(lambda: len(lists) == 40, "a list for every frame", 10)
    states = {sensor.name: sensor.valid for sensor in lists[-1].sensors}
    assert states == {"thermal": True, "visible": True, "/points": True}
    assert lists[-1].header.frame_id == "odom"


@needs("ros2launch")
@needs("tf2_ros")
def test_a_robot_with_its_own_tf_is_replayed_with_the_same_argument(graph, tmp_path):
    bag, lists = robot.write_bag(tmp_path / "bag", robot.drive_messages(tf="/rover")), []
    latched = Quality(True, True).profile(100)
    graph.node.create_subscription(WorldObjectArray, "/objects", lists.append, latched)
    process = launch(
        graph, "replay.launch.py", f"source:={bag}", "locator:=true", "tf_namespace:=rover"
    )
    graph.wait(lambda: graph.node.count_subscribers("/rover/tf"), "the locator to listen")
    assert not graph.node.count_subscribers("/tf") and not graph.node.count_publishers("/tf")
    graph.wait(lambda: process.poll() == 0, "the replay to end")
    graph.wait(lambda: len(lists) == 20, "a list for every frame", 10)
    assert lists[-1].valid and lists[-1].header.frame_id == "odom"


@needs("ros2launch")
@pytest.mark.parametrize("argument", ["gallery", "source", "network"])
def test_a_replay_fails_when_a_node_does(graph, tmp_path, argument):
    missing = tmp_path / "missing"
    process = launch(graph, "replay.launch.py", f"{argument}:={missing}")
    process.vital = False
    graph.wait(lambda: process.poll() is not None, "the replay to fail", 120)
    assert process.returncode == 1
    assert any("FATAL" in line and str(missing) in line for line in process.log.splitlines())
    assert process.log.count("finished cleanly") == 2


@needs("ros2launch")
def test_a_launch_writes_no_password(graph):
    graph.environment["TMPDIR"] = str(graph.folder)
    with cameras.Camera("rtsp") as camera:
        arguments = [f"source:={camera.address}", "end:=0.5", "detector:=false"]
        process = launch(graph, "replay.launch.py", *arguments)
        graph.wait(lambda: process.poll() == 0, "the replay to end")
    written = [path.read_text() for path in graph.folder.rglob("*") if path.is_file()]
    assert "published" in process.log and any("ros__parameters" in text for text in written)
    assert not any(cameras.PASSWORD in text for text in written)


@needs("ros2launch")
@needs("vision_msgs")
def test_a_network_names_tracks_for_standard_tools_until_the_tracker_dies(graph, tmp_path):
    from vision_msgs.msg import Detection2DArray

    network = write_spotter(tmp_path / "spotter.onnx")
    arguments = [f"network:={network}", "network_rate:=20", "crop:=20,10,200,150"]
    process = launch(graph, "tracking.launch.py", *arguments, "vision_bridge:=true")
    rig = Rig(graph)
    passed_on = rig.listen(Detection2DArray, "tracks_2d")
    rig.connect(rig.tracks, rig.detections)
    rig.repeat(rig.show, lambda: passed_on and passed_on[-1].detections)
    assert passed_on[-1].detections[0].results[0].hypothesis.class_id == "truck"
    nodes = psutil.Process(process.pid).children()
    process.vital = False
    next(n for n in nodes if "tracker_node" in n.cmdline()[1]).send_signal(signal.SIGKILL)
    assert graph.wait(process.poll, "the launch to fail", 60) == 1
    assert not any(node.is_running() for node in nodes)


@needs("vision_msgs")
def test_an_outside_detector_starts_and_restarts_a_track_that_standard_tools_can_read(graph):
    from vision_msgs.msg import Detection2D, Detection2DArray, ObjectHypothesisWithPose

    graph.start("tracker_node")
    graph.start("vision_bridge_node", {"classes": ["car", "bus"]})
    rig = Rig(graph)
    rig.connect()
    outside = rig.publisher(Detection2DArray, "detections_2d")
    passed_on = rig.listen(Detection2DArray, "tracks_2d")

    def found(box, label):
        detection = Detection2D(results=[ObjectHypothesisWithPose()])
        guess, centre = detection.results[0].hypothesis, detection.bbox.center.position
        guess.class_id, guess.score = label, 0.9
        centre.x, centre.y = box[0] + box[2] / 2, box[1] + box[3] / 2
        detection.bbox.size_x, detection.bbox.size_y = map(float, box[2:])
        return detection

    def detect(box):
        rig.show(box)
        detections = [found(box, "car"), found((5, 5, 30, 30), "dog")]
        outside.publish(Detection2DArray(header=rig.tracks[-1].header, detections=detections))

    for box in (BOX, ELSEWHERE):
        rig.show_until(lambda tracks: all(track.state == "lost" for track in tracks), None)
        rig.repeat(
            lambda: detect(box),  # noqa: B023
            lambda: any(is_on(track, box) for track in rig.tracks[-1].tracks),  # noqa: B023
        )
        for _ in range(12):
            detect(box)
        assert [track.id for track in rig.show(box)] == [1]
    rig.wait(lambda: passed_on and passed_on[-1].header == rig.tracks[-1].header)
    (detection,) = passed_on[-1].detections
    assert detection.id == "1" and detection.results[0].hypothesis.score > 0.5
    assert detection.results[0].hypothesis.class_id == "car"
    assert detection.bbox.center.position.x == pytest.approx(190, abs=3)


@pytest.mark.skipif(bool(importlib.util.find_spec("vision_msgs")), reason="vision_msgs is here")
def test_the_bridge_says_what_it_lacks(graph):
    graph.start("vision_bridge_node")
    with pytest.raises(InputError, match="needs vision_msgs"):
        graph.wait(lambda: False, "the bridge to fail", 120)
