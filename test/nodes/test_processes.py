"""Nodes that start, stop, die and come back."""

import shutil
import signal
import sys
import time
from pathlib import Path

import cv2
import psutil
import pytest
from geometry_msgs.msg import Twist
from lifecycle_msgs.msg import Transition
from nodes.rig import BOX, ELSEWHERE, Rig, is_on, picture
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from sparse_tracking.errors import InputError
from sparse_tracking.msg import WorldObjectArray
from sparse_tracking.nodes.following import Quality
from sparse_tracking.nodes.transport import PROFILE


def stop_promptly(process, number):
    began = time.monotonic()
    assert process.stop(number) == 0
    assert time.monotonic() - began < 2


def test_either_node_may_die_and_return(graph):
    tracker = graph.start("tracker_node", {"initial_box": BOX})
    detector = graph.start("detector_node")
    rig = Rig(graph)
    both = (rig.tracks, rig.detections)
    rig.connect(*both)

    detector.stop(signal.SIGKILL)
    for _ in range(20):
        (track,) = rig.show()
    assert is_on(track, BOX)

    # Only a detector can find a target again that far from where it vanished.
    rig.show_until(lambda tracks: tracks[0].state == "lost", None)
    assert not any(is_on(rig.show(ELSEWHERE)[0], ELSEWHERE) for _ in range(10))
    detector = graph.start("detector_node")
    rig.connect(*both, box=None)
    rig.show_until(lambda tracks: is_on(tracks[0], ELSEWHERE), ELSEWHERE, both)
    assert [track.id for track in rig.show(ELSEWHERE)] == [1]

    stop_promptly(tracker, signal.SIGTERM)
    tracker = graph.start("tracker_node")
    rig.connect(*both, box=None)
    for _ in range(40):
        rig.show(None, also=both)

    def drive_past():
        for x in range(10, 190, 3):
            tracks = rig.show(box := (x, 20, *BOX[2:]), also=both)
            if any(is_on(track, box) for track in tracks):
                return True
        return False

    rig.wait(drive_past, "a detection to start a track")
    stop_promptly(tracker, signal.SIGINT)
    stop_promptly(detector, signal.SIGTERM)


def test_a_node_with_our_profile_receives_data_on_a_port_of_its_own(graph):
    if not any(value.endswith(PROFILE) for value in graph.environment.values()):
        pytest.skip("our Fast DDS profile is not in use here")
    process = graph.start("counter_node", {"lines": "gate=1,1,9,9"})
    graph.wait(lambda: "active" in process.log, "the node")
    ports = [one.laddr.port for one in psutil.Process(process.pid).net_connections("udp")]
    offsets = {port - 7400 - 250 * graph.domain for port in ports}
    assert offsets & set(range(31, 125, 2)) and not offsets & set(range(11, 31, 2))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_start_up_ends_the_executable_cleanly(graph, number):
    process = graph.run("tracker_node", [shutil.which("tracker_node")])
    threads = Path(f"/proc/{process.pid}/task")
    graph.wait(lambda: len(list(threads.iterdir())) > 1, "the process to get going")
    stop_promptly(process, number)


def test_a_late_camera_is_explained_and_then_followed_whatever_its_reliability(graph):
    detector = graph.start("detector_node", {"timeout": 0.2})
    rig = Rig(graph, camera=None)
    other = rig.node.create_publisher(Image, "/thermal/image_raw", 1)
    rig.status(lambda s: f"`image` to one of {other.topic_name}" in s["message"], "detector_node")
    assert "no frames on /image" in detector.log
    for reliable in (True, False):
        rig.camera = rig.node.create_publisher(Image, "image", Quality(reliable).profile(1))
        wanted = "reliable" if reliable else "best_effort"
        rig.status(lambda status: status["reliability"] == wanted, "detector_node")  # noqa: B023
        rig.detections.clear()
        rig.repeat(lambda: rig.camera.publish(rig.frame()), lambda: rig.detections)
        rig.node.destroy_publisher(rig.camera)
    stop_promptly(detector, signal.SIGINT)


def test_a_managed_node_waits_and_then_reads_compressed_images_in_simulated_time(graph):
    parameters = {"autostart": False, "transport": "compressed", "use_sim_time": True}
    graph.start("detector_node", parameters, {"image": "/lens/raw"})
    rig = Rig(graph, camera=None)
    assert rig.state("detector_node") == "unconfigured"
    assert rig.change_state(Transition.TRANSITION_CONFIGURE, "detector_node")
    assert rig.change_state(Transition.TRANSITION_ACTIVATE, "detector_node")
    camera, clock = (
        rig.publisher(CompressedImage, "/lens/raw/compressed"),
        rig.publisher(Clock, "/clock"),
    )
    data = cv2.imencode(".png", picture())[1].tobytes()
    frame = CompressedImage(header=rig.header(100 * 10**9), format="mono16; png", data=data)

    def publish():
        clock.publish(Clock(clock=rig.header(102 * 10**9).stamp))
        camera.publish(frame)

    def ages():
        return [v.value for d in rig.diagnostics for v in d.status[0].values if "age (ms" in v.key]

    rig.repeat(publish, lambda: rig.detections and "2000.0" in ages())


@pytest.mark.parametrize(
    ("program", "parameters", "reason"),
    [
        ("detector_node", {"detector.threshold": -1}, "detector.threshold must be between"),
        ("tracker_node", {"initial_box": [1, 2, 3]}, "initial_box: a box is four numbers"),
        ("tracker_node", {"gallery": "absent.npz"}, "absent.npz"),
        ("player_node", {"source": "absent.mp4"}, "cannot read absent.mp4"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_the_reason(graph, program, parameters, reason):
    process = graph.start(program, parameters)
    with pytest.raises(InputError, match=reason):
        graph.wait(lambda: False, "the node to fail", 120)
    assert process.returncode == 1


@pytest.mark.skipif(not shutil.which("tracker_node"), reason="not under scripts/run")
def test_launch_syntax_is_explained_and_help_starts_no_node(graph):
    process = graph.run("tracker_node", ["tracker_node", "initial_box:=1,2,30,40"])
    graph.wait(lambda: "initial_box:=1,2,30,40 sets no parameter" in process.log, "the warning")
    helped = graph.run("help", ["tracker_node", "--help"])
    assert helped.wait(60) == 0 and helped.log.startswith("usage: tracker_node [--ros-args")


def test_the_example_shares_an_executor_with_both_nodes_and_turns_to_the_target(graph):
    example = Path(__file__).parents[2] / "examples" / "follow_target.py"
    command = [sys.executable, str(example), "--composed", "--ros-args"]
    process = graph.run("example", [*command, "-p", "initial_box:=[60.0, 50.0, 40.0, 32.0]"])
    rig = Rig(graph)
    commands = rig.listen(Twist, "cmd_vel")
    rig.connect(rig.tracks, rig.detections)
    publisher = rig.publisher(CameraInfo, "camera_info")
    info = CameraInfo(width=240, height=180, k=[100.0, 0, 119.5, 0, 100, 89.5, 0, 0, 1])
    rig.repeat(
        lambda: (publisher.publish(info), rig.show()), lambda: commands and commands[-1].angular.z
    )
    assert commands[-1].angular.z == pytest.approx(1.5 * 0.38, abs=0.05)
    lists = rig.publisher(WorldObjectArray, "objects")

    def turns(valid):
        rig.show()
        if valid is not None:
            lists.publish(WorldObjectArray(valid=valid))
        return bool(commands[-1].angular.z)

    for valid in (False, True, None):  # The last is a locator that has died.
        rig.wait(lambda: turns(valid) == bool(valid), f"the turning to follow {valid}")  # noqa: B023
    assert process.stop() == 0
