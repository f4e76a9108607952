"""The pieces of the nodes that need no process of their own."""

import os
import types

import cv2
import numpy as np
import pytest
import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image, RegionOfInterest

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.encodings import decode_image
from sparse_tracking.nodes import images
from sparse_tracking.nodes.bearings import bearings
from sparse_tracking.nodes.health import Health, explain_silence
from sparse_tracking.nodes.lockstep import Lockstep
from sparse_tracking.nodes.parameter_files import ParameterFiles
from sparse_tracking.nodes.transport import PROFILE, profile_variables
from sparse_tracking.nodes.vision import BridgeSettings, detections_of

MATRIX = np.array([[500.0, 0, 322], [0, 505, 250], [0, 0, 1]])
RAYS = np.array([[0, 0, 1], [0.5, -0.4, 1], [-0.55, 0.3, 1]], np.float64)
RAYS /= np.linalg.norm(RAYS, axis=1, keepdims=True)


def image_message(encoding, size, padding=0, big_endian=False):
    step = 6 * size + padding
    data = np.random.default_rng(0).integers(0, 120, 4 * step, np.uint8).tobytes()
    return Image(
        width=6, height=4, encoding=encoding, step=step, data=data, is_bigendian=big_endian
    )


@pytest.mark.parametrize(
    ("encoding", "size"),
    [
        ("mono8", 1),
        ("8UC1", 1),
        ("mono16", 2),
        ("16UC1", 2),
        ("16SC1", 2),
        ("32FC1", 4),
        ("bgr8", 3),
    ],
)
def test_cv_bridge_and_our_decoder_agree(encoding, size):
    message = image_message(encoding, size)
    ours, readings = decode_image(message), [images.to_array(message)]
    if bridge := images.bridge_for(encoding):
        readings.append(bridge.imgmsg_to_cv2(message))
    assert images.suits_bridge(message)
    assert all(other.dtype == ours.dtype and np.array_equal(other, ours) for other in readings)


@pytest.mark.skipif("ROS_DISTRO" in os.environ, reason="a distribution's may not suit our NumPy")
def test_cv_bridge_is_used_where_it_works():
    assert images.bridge_for("mono8") and images.bridge_for("mono16")


@pytest.mark.parametrize(
    "message",
    [
        image_message("mono16", 2, padding=4),
        image_message("mono16", 2, big_endian=True),
        image_message("rgb8", 3),
        image_message("bayer_rggb8", 1),
    ],
)
def test_what_cv_bridge_may_get_wrong_goes_to_our_decoder(message):
    assert not images.suits_bridge(message)
    assert np.array_equal(images.to_array(message), decode_image(message))


def test_a_broken_cv_bridge_is_passed_over_in_silence(tmp_path, monkeypatch, capsys):
    broken = "import sys; print('built for NumPy 1', file=sys.stderr); raise AttributeError"
    (tmp_path / "cv_bridge.py").write_text(broken)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(images.sys.modules, "cv_bridge", raising=False)
    assert images.bridge_for.__wrapped__("mono8") is None
    assert capsys.readouterr().err == ""


def calibration(model="", distortion=(), **fields):
    fields = {"width": 640, "height": 512, "k": MATRIX.ravel(), **fields}
    return CameraInfo(distortion_model=model, d=list(distortion), **fields)


def project(distortion=(0.0,) * 4, module=cv2):
    still = np.zeros((3, 1))
    points, _ = module.projectPoints(RAYS[None], still, still, MATRIX, np.array(distortion))
    return points.reshape(-1, 2) + 0.5


@pytest.mark.parametrize(
    ("model", "distortion", "module"),
    [
        ("plumb_bob", (-0.35, 0.15, 0.001, -0.002, 0.0), cv2),
        ("rational_polynomial", (0.4, -0.1, 0.0, 0.0, 0.01, 0.7, 0.0, 0.02), cv2),
        ("equidistant", (0.05, -0.01, 0.0, 0.0), cv2.fisheye),
    ],
)
def test_bearings_undo_the_projection(model, distortion, module):
    info, points = calibration(model, distortion), project(distortion, module)
    assert bearings(info, points, (512, 640), rectified=False) == pytest.approx(RAYS, abs=1e-5)


def test_bearings_allow_for_binning_a_region_and_rectification():
    info = calibration(roi=RegionOfInterest(x_offset=40, y_offset=20, width=600, height=480))
    binned = (project() - (40, 20)) / 2
    assert bearings(info, binned, (240, 300), rectified=False) == pytest.approx(RAYS, abs=1e-6)
    projection = np.column_stack([MATRIX, np.zeros(3)]).ravel()
    info = calibration("plumb_bob", (-0.3, 0.1, 0.0, 0.0, 0.0), k=MATRIX.ravel() * 2, p=projection)
    assert bearings(info, project(), (512, 640), rectified=True) == pytest.approx(RAYS, abs=1e-6)


def test_no_bearing_comes_of_no_calibration_or_an_unknown_lens():
    assert not bearings(CameraInfo(), project(), (512, 640), rectified=False).any()
    with pytest.raises(InputError, match="double_sphere"):
        bearings(calibration("double_sphere", (0.1, 0.2)), project(), (512, 640), rectified=False)


def test_outside_detections_are_filtered_and_set_upright():
    def found(label, score, theta=0.0):
        new = types.SimpleNamespace
        centre = new(position=new(x=50.0, y=40.0), theta=theta)
        guesses = [new(class_id="tram", score=0.01), new(class_id=label, score=score)]
        results = [new(hypothesis=guess) for guess in guesses]
        return new(results=results, bbox=new(center=centre, size_x=20.0, size_y=10.0))

    outside = [
        found("car", 0.5),
        found("bus", 0.9, np.pi / 2),
        found("car", 0.1),
        found("dog", 1.0),
    ]
    message = types.SimpleNamespace(detections=[*outside, found("car", 0.7, np.inf)])
    bus, car = detections_of(message, BridgeSettings(classes="car, bus"))
    assert (bus.label, bus.box) == ("bus", pytest.approx((45, 30, 10, 20)))
    assert (car.label, car.score, car.box) == ("car", 0.5, (40, 35, 20, 10))


def test_lockstep_pairs_each_frame_with_the_answer_to_the_one_before():
    steps = Lockstep()
    steps.frames.extend([(7, "a"), (7, "b"), (2, "c"), (3, "d")])
    assert list(steps.ready()) == [(None, "a")]
    steps.answers.extend([(7, "A"), (7, "B")])
    assert list(steps.ready()) == [("A", "b"), ("B", "c")]
    steps.answers.append((3, "D"))  # The other node missed c.
    assert list(steps.ready()) == [(None, "d")]


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize(("duration", "cause"), [(0.0, PROFILE), (9.0, "too slow")])
def test_most_frames_lost_is_put_down_to_the_transport_or_to_slowness(numbered, duration, cause):
    health = Health()
    for number in (1, 2, 8, 14):
        health.note_arrival(number * 10**7, number if numbered else None)
        health.note_update(duration, None)
    figures, trouble = health.report()
    assert figures["dropped frames"] == "10" and "10 of 14" in trouble and cause in trouble
    assert health.report()[1] == ""


@pytest.mark.parametrize(
    ("published", "reliable", "cause"),
    [
        ("CompressedImage", False, "transport:=compressed"),
        ("Image", True, "must be auto or best_effort"),
        ("Image", False, PROFILE),
    ],
)
def test_silence_is_explained(published, reliable, cause):
    kind = f"sensor_msgs/msg/{published}"
    camera = types.SimpleNamespace(topic_type=kind, qos_profile=qos_profile_sensor_data)
    assert cause in explain_silence("sensor_msgs/msg/Image", reliable, [camera], [])


@pytest.mark.parametrize(
    "variables",
    [
        {"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"},
        {"FASTDDS_DEFAULT_PROFILES_FILE": ""},
        {"ROS_LOCALHOST_ONLY": "1"},
    ],
)
def test_the_profile_gives_way_to_the_users_choice(tmp_path, variables):
    assert profile_variables(tmp_path, variables) == {}


def test_large_best_effort_images_arrive_with_the_profile(graph):
    if not any(name.endswith("_DEFAULT_PROFILES_FILE") for name in graph.environment):
        pytest.skip("the profile is not in use here")
    received = []
    graph.node.create_subscription(Image, "image", received.append, qos_profile_sensor_data)
    graph.start("player_node", {"reliability": "best_effort", "bag_time": True, "rate": 0.5})
    graph.wait(lambda: len(received) >= 20, "twenty frames")
    first, last = (message.header.stamp for message in (received[0], received[19]))
    assert (last.sec - first.sec + (last.nanosec - first.nanosec) / 1e9) * 30 < 22


@pytest.mark.parametrize("namespace", ["/", "/a", "/r/a"])
def test_the_commands_read_a_file_of_parameters_as_ros_does(graph, tmp_path, namespace):
    patterns = (
        "tracker_node",
        "/**",
        "/*/tracker_node",
        "/a/*",
        "/**/a/tracker_node",
        "/r/**",
        "/**",
    )
    files = [tmp_path / "first.yaml", tmp_path / "second.yaml"]
    for file, order in zip(files, (patterns, patterns[::-2]), strict=True):
        file.write_text(
            "".join(
                f"{pattern}:\n  ros__parameters:\n    both: {file.stem}{n}\n"
                f"    {file.stem}: {{own{n}: text}}\n"
                for n, pattern in enumerate(order)
            )
        )
    words = ["--ros-args", *(word for file in files for word in ("--params-file", str(file)))]
    node = rclpy.create_node(
        "tracker_node",
        namespace=namespace,
        context=graph.node.context,
        cli_args=words,
        automatically_declare_parameters_from_overrides=True,
    )
    theirs = {name: one.value for name, one in node.get_parameters_by_prefix("").items()}
    ours = ParameterFiles(files).of(node.get_fully_qualified_name())
    node.destroy_node()
    assert ours == {name: value for name, value in theirs.items() if isinstance(value, str)}
