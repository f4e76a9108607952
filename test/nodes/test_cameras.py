"""Cameras that compress, stream or stall."""

import importlib.util
import signal
import sys

import cameras
import cv2
import numpy as np
import pytest
import videos
from nodes.rig import BOX, Rig, is_on, picture
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import CompressedImage, Image

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes.health import Health
from sparse_tracking.nodes.images import to_array
from sparse_tracking.nodes.intake import message_type
from sparse_tracking.nodes.transport import PROFILE, TRANSPORTS


def low_byte(box=BOX, seed=0):
    return picture(box, seed).astype(np.uint8)


def is_installed(transport):
    return importlib.util.find_spec(TRANSPORTS[transport].split("/")[0]) is not None


def test_jpeg_of_a_deep_topic_is_pointed_out_once_under_any_name_and_png_is_not(graph):
    detector = graph.start("detector_node", {"transport": "compressed"}, {"image": "/lens/small"})
    rig = Rig(graph, camera=None)
    camera = rig.publisher(CompressedImage, "/lens/small")

    def message_after(spelled, suffix, image):
        data, before = cv2.imencode(suffix, image)[1].tobytes(), len(rig.detections)
        rig.repeat(
            lambda: camera.publish(CompressedImage(header=rig.header(), format=spelled, data=data)),
            lambda: len(rig.detections) > before + 2,
        )
        return rig.status(node="detector_node")["message"]

    assert "8 bits" not in message_after("mono8; jpeg compressed mono8", ".jpg", low_byte())
    assert "to png" in message_after("mono16; jpeg compressed mono8", ".jpg", low_byte())
    assert "8 bits" not in message_after("mono16; png compressed ", ".png", picture())
    assert detector.log.count("cut the camera's mono16 pictures to 8 bits") == 1


def test_a_stall_is_called_a_stall(graph):
    detector = graph.start("detector_node", {"timeout": 60})
    rig = Rig(graph)
    rig.repeat(lambda: rig.camera.publish(rig.frame()), lambda: rig.detections)
    rig.status(lambda status: status["reliability"] == "reliable", "detector_node")
    rig.repeat(lambda: rig.camera.publish(rig.frame()), lambda: len(rig.detections) > 5)
    rig.status(lambda status: status["rate (Hz)"] == "0.0", "detector_node")
    detector.send_signal(signal.SIGSTOP)
    for frame in [rig.frame() for _ in range(200)]:
        rig.camera.publish(frame)
    detector.send_signal(signal.SIGCONT)
    status = rig.status(lambda status: "frames lost" in status["message"], "detector_node")
    assert "best-effort" not in status["message"] + detector.log


@pytest.mark.parametrize(
    ("numbers", "fragile", "cause"),
    [((1, 2, 14), False, "stalled"), ((1, 2, 14), True, "stalled"), ((1, 8, 14), False, "other")],
)
def test_the_profile_is_advised_only_for_large_best_effort_images(numbers, fragile, cause):
    health = Health()
    for number in numbers:
        health.note_arrival(number * 10**7, number)
    trouble = health.report(fragile=fragile)[1]
    assert cause in trouble and (PROFILE in trouble) == fragile
    assert health.period == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("transport", "codec"),
    [("compressed", "libx264"), ("ffmpeg", "libx264"), ("foxglove", "libx265")],
)
def test_every_video_packet_is_decoded_though_frames_are_skipped(graph, transport, codec):
    if not is_installed(transport):
        pytest.skip(f"no {TRANSPORTS[transport]} here")
    tracker = graph.start("tracker_node", {"transport": transport, "initial_box": BOX})
    rig, kind = Rig(graph, camera=None), message_type(transport)
    camera = rig.node.create_publisher(kind, f"image/{transport}", 100)
    rig.status(lambda status: status.get("reliability") == "reliable")

    def send(data):
        header = rig.header()
        if transport == "compressed":
            camera.publish(kind(header=header, format="h264", data=data))
        elif transport == "ffmpeg":
            camera.publish(kind(header=header, encoding=codec, data=data))
        else:
            camera.publish(kind(timestamp=header.stamp, frame_id="lens", format="h265", data=data))

    boxes = [(BOX[0] + step // 4, *BOX[1:]) for step in range(60)]
    frames = [low_byte(box, index) for index, box in enumerate(boxes)]
    first, *rest = (data for _, data in videos.packets(frames, codec, gop=1000))
    rig.repeat(lambda: send(first), lambda: rig.tracks)
    answered = len(rig.tracks)
    for data in rest:
        send(data)
    rig.wait(lambda: stamp_of(rig.tracks[-1].header) == rig.stamp)
    assert rig.tracks[-1].header.frame_id == "lens" and is_on(rig.tracks[-1].tracks[0], boxes[-1])
    status = rig.status()
    assert len(rig.tracks) - answered < len(rest) and int(status["dropped frames"]) > 0
    assert status["malformed frames"] == "0" and "dropped a frame" not in tracker.log


@pytest.mark.skipif(is_installed("foxglove"), reason="foxglove_msgs is here")
def test_a_transport_says_what_it_lacks(graph):
    graph.start("detector_node", {"transport": "foxglove"})
    with pytest.raises(InputError, match=r"apt install ros-\$ROS_DISTRO-foxglove-msgs"):
        graph.wait(lambda: False, "the node to fail", 120)


def test_a_host_may_do_without_the_lifecycle_services(graph):
    program = (
        "import rclpy; from sparse_tracking.nodes import DetectorNode; rclpy.init(); "
        "rclpy.spin(DetectorNode(enable_communication_interface=False))"
    )
    host = graph.run("host", [sys.executable, "-c", program])
    rig = Rig(graph)
    rig.repeat(lambda: rig.camera.publish(rig.frame()), lambda: rig.detections)
    services = rig.node.get_service_names_and_types_by_node("detector_node", "/")
    assert services and not any(name.endswith("change_state") for name, _ in services)
    host.stop(signal.SIGKILL)


def test_the_player_keeps_to_start_and_end_on_the_generated_scene(graph):
    parameters = {"start": 0.1, "end": 0.3, "rate": 0, "subscribers": 0}
    player = graph.start("player_node", parameters)
    graph.wait(lambda: player.poll() == 0, "the player to end")
    assert "published 6 frames" in player.log


@pytest.mark.parametrize("scheme", ["rtsp", "http"])
def test_the_player_publishes_a_live_stream_and_keeps_its_password(graph, scheme):
    with cameras.Camera(scheme) as camera:
        graph.environment["CAMERA"] = camera.address
        source = "$CAMERA" if scheme == "rtsp" else camera.address
        player = graph.start("player_node", {"source": source, "rate": 0.001})
        rig = Rig(graph, camera=None)
        images = rig.listen(Image, "image")
        rig.wait(lambda: len(images) > 3)
        (shown,) = rig.call(GetParameters, "player_node/get_parameters", names=["source"]).values
        assert player.stop() == 0
    numbers = [videos.number_of(to_array(image)) for image in images]
    assert numbers == sorted(set(numbers))
    assert shown.string_value and cameras.PASSWORD not in shown.string_value + player.log
