"""One tracker process, in a namespace and remapped, which has to outlive all of these."""

import math
import time
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, PointStamped
from lifecycle_msgs.msg import Transition
from nodes.rig import BOX, STEP, Rig, bounding_box, is_on
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.time import Time
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from sparse_tracking.io.outputs.annotator import id_colour
from sparse_tracking.io.outputs.track_messages import box_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.msg import Detection, DetectionArray
from sparse_tracking.nodes.graph import LocalGraph
from sparse_tracking.nodes.images import to_array
from sparse_tracking.nodes.logs import QUIET_SECONDS

HOSTILE_BOXES = [
    (math.nan, 10, 20, 20),
    (10, 10, math.inf, 20),
    (10, 10, 1e300, 1e300),
    (-1e18, 1e18, 20, 20),
    (10, 10, -20, 20),
    (10, 10, 0, 0),
    (5000, 10, 20, 20),
]


@pytest.fixture(scope="module")
def running():
    with LocalGraph() as graph:
        remappings = {"__ns": "/front", "image": "/lens/raw"}
        graph.start("tracker_node", {"timeout": 1, "keeper.max_track": 2}, remappings)
        rig = Rig(graph, "/front/", "/lens/raw")
        rig.connect()
        yield rig


@pytest.fixture
def rig(running):
    yield running
    for track in running.show():
        running.stop_track(track.id)
    assert "Traceback" not in log_of(running)


def log_of(rig):
    return rig.graph.processes[0].log


def test_a_frame_without_tracks_is_answered_under_its_own_header(rig):
    assert rig.show() == []
    assert (stamp_of(rig.tracks[-1].header), rig.tracks[-1].header.frame_id) == (rig.stamp, "lens")


def test_services_start_and_stop_a_track_in_a_full_depth_image(rig):
    rig.show()
    started = rig.start_track()
    for step in range(1, 16):
        box = (BOX[0] + 2 * step, *BOX[1:])
        (track,) = rig.show(box)
    assert started.success and track.id == started.id and is_on(track, box)
    assert track.velocity == pytest.approx([60, 0], abs=20)
    assert track.corners.reshape(4, 2).mean(axis=0) == pytest.approx(
        box_of(track.box).centre, abs=1
    )
    assert len(track.appearance.data) == track.appearance.width * track.appearance.height > 0
    assert rig.stop_track(track.id).success and rig.show() == []
    assert f"no track {track.id}" in rig.stop_track(track.id).message


def test_a_box_is_taken_from_the_frame_that_its_stamp_names(rig):
    rig.show()
    drawn_on = Time(nanoseconds=rig.stamp).to_msg()
    for step in range(1, 9):
        rig.show(box := (BOX[0] + 5 * step, *BOX[1:]))
    assert rig.start_track(stamp=drawn_on).success
    rig.show_until(lambda tracks: tracks and is_on(tracks[0], box), box, frames=20)


def test_malformed_images_are_dropped_counted_and_logged_at_a_bounded_rate(rig):
    track_id = rig.start_track().id
    before, began = int(rig.status()["malformed frames"]), time.monotonic()
    faults = [{"encoding": "h264"}, {"step": 7}, {"height": 10**9}, {"data": b""}, {"width": 0}]
    for fault in faults * 6:
        frame = rig.frame()
        for name, value in fault.items():
            setattr(frame, name, value)
        answers = len(rig.tracks)
        rig.camera.publish(frame)
        (track,) = rig.show()
        assert len(rig.tracks) == answers + 1
    rig.repeat(
        lambda: rig.camera.publish(Image(encoding="mono8")),
        lambda: "dropped a frame of /lens/raw" in log_of(rig),
    )
    assert int(rig.status()["malformed frames"]) > before
    assert log_of(rig).count("dropped a frame") <= 1 + (time.monotonic() - began) / QUIET_SECONDS
    assert track.id == track_id and is_on(track, BOX)


@pytest.mark.parametrize("stamps", [[5 * STEP, 6 * STEP, 7 * STEP] * 3, [0] * 6, [9 * STEP] * 6])
def test_a_track_outlives_stamps_that_jump_back_are_zero_or_repeat(rig, stamps):
    rig.show(stamp=100 * 10**9)
    track_id = rig.start_track().id
    for step, stamp in enumerate(stamps):
        (track,) = rig.show(box := (BOX[0] + 3 * step, *BOX[1:]), stamp)
    assert track.id == track_id and is_on(track, box) and np.isfinite(track.velocity).all()


@pytest.mark.parametrize("box", HOSTILE_BOXES)
def test_a_hostile_box_is_refused_with_the_reason(rig, box):
    answer = rig.start_track(box)
    assert not answer.success and answer.id == 0 and "box" in answer.message
    assert rig.show() == []


def test_hostile_detections_start_nothing_and_good_ones_still_do(rig):
    publisher = rig.publisher(DetectionArray, "detections")

    def detect(boxes):
        detections = [Detection(box=bounding_box(box), score=1.0) for box in boxes]
        header = Header(stamp=Time(nanoseconds=rig.stamp).to_msg())
        publisher.publish(DetectionArray(header=header, detections=detections))
        return rig.show()

    rig.repeat(lambda: detect([BOX] * 10_000), lambda: "the limit is" in log_of(rig))
    assert not any(detect(HOSTILE_BOXES) for _ in range(8))
    status = rig.status(lambda status: int(status["ignored detections"]) >= len(HOSTILE_BOXES))
    assert int(status["oversized messages"]) > 0
    rig.repeat(lambda: detect([*HOSTILE_BOXES, BOX]), lambda: rig.tracks[-1].tracks)
    assert is_on(rig.show()[0], BOX)
    crowd = [(x, y, 12, 12) for x in range(0, 220, 8) for y in range(0, 160, 8)]
    assert rig.set("keeper.max_tracks", 8).successful
    most = max(len(detect(crowd)) for _ in range(15))
    for _ in range(6):  # The track manager works off the messages that it holds.
        detect([])
    assert most <= 8


def test_a_click_starts_a_track_unless_it_is_a_place_in_the_world(rig):
    publisher = rig.publisher(PointStamped, "clicked_point")
    point = Point(x=80.0, y=66.0)
    rig.repeat(
        lambda: publisher.publish(PointStamped(header=Header(frame_id="map"), point=point)),
        lambda: "in frame 'map'" in log_of(rig),
    )
    assert rig.show() == []
    assert rig.set("click_size", 36).successful
    publisher.publish(PointStamped(header=Header(frame_id="lens"), point=point))
    (track,) = rig.show_until(list)
    assert is_on(track, BOX) and track.box.width == pytest.approx(36, abs=2)
    publisher.publish(PointStamped(header=Header(frame_id="lens"), point=point))
    rig.wait(lambda: log_of(rig).count(f"started track {track.id}") == 2)
    assert [one.id for one in rig.show()] == [track.id]


def test_a_click_in_a_detection_takes_its_box(rig):
    assert rig.set("keeper.start_from_detections", False).successful
    detector = rig.publisher(DetectionArray, "detections")
    clicks = rig.publisher(PointStamped, "clicked_point")

    def click_in_a_corner():
        for track in rig.show():
            rig.stop_track(track.id)
        detector.publish(DetectionArray(detections=[Detection(box=bounding_box(BOX))]))
        rig.show()
        clicks.publish(PointStamped(point=Point(x=62.0, y=52.0)))
        return is_on(rig.show_until(list)[0], BOX)

    rig.wait(click_in_a_corner)
    assert rig.set("keeper.start_from_detections", True).successful


def test_a_calibration_gives_bearings(rig):
    rig.start_track()
    assert rig.show()[0].bearing.z == 0
    publisher = rig.node.create_publisher(CameraInfo, "/front/camera_info", 1)
    info = CameraInfo(width=240, height=180, k=[100.0, 0, 119.5, 0, 100, 89.5, 0, 0, 1])
    rig.repeat(
        lambda: (publisher.publish(info), rig.show()), lambda: rig.tracks[-1].tracks[0].bearing.z
    )
    (track,) = rig.show()
    ray = np.array([*(np.array(box_of(track.box).centre) - (120, 90)) / 100, 1])
    bearing = [track.bearing.x, track.bearing.y, track.bearing.z]
    assert bearing == pytest.approx(ray / np.linalg.norm(ray))


def test_the_debug_image_shows_the_track(rig):
    rig.start_track()
    pictures = rig.listen(Image, "debug_image")
    rig.repeat(rig.show, lambda: pictures)
    drawn = (to_array(pictures[-1]) == id_colour(rig.tracks[-1].tracks[0].id)).all(axis=-1)
    assert drawn[40:90, 55:105].any() and not drawn[100:].any()


def test_diagnostics_report_the_stream_and_the_tracks(rig):
    rig.start_track()

    def busy():
        rig.diagnostics.clear()
        rig.repeat(rig.show, lambda: len(rig.diagnostics) > 1)
        status = rig.diagnostics[-1].status[0]
        return status.level == DiagnosticStatus.OK and {v.key: v.value for v in status.values}

    values = rig.wait(busy)
    assert float(values["rate (Hz)"]) > 0 and float(values["update time (ms)"]) > 0
    assert float(values["frame age (ms)"]) > 0 and values["reliability"] == "reliable"
    assert (values["tracking tracks"], values["lost tracks"]) == ("1", "0")


def test_a_flood_is_dropped_and_counted_and_the_newest_frame_is_answered(rig):
    rig.start_track()
    before, answers = int(rig.status()["dropped frames"]), len(rig.tracks)
    for frame in [rig.frame() for _ in range(300)]:
        rig.camera.publish(frame)
    rig.show()
    assert len(rig.tracks) - answers < 250
    assert int(rig.status()["dropped frames"]) - before >= 50


def test_a_camera_that_stops_is_reported_and_its_track_goes_on_when_it_returns(rig):
    track_id = rig.start_track().id
    status = rig.status(lambda status: "no frames on /lens/raw" in status["message"])
    assert status["level"] == DiagnosticStatus.WARN and "silent" in status["message"]
    (track,) = rig.show()
    assert track.id == track_id and is_on(track, BOX)


def test_deactivating_stops_the_work_and_activating_resumes_it(rig):
    track_id = rig.start_track().id
    assert rig.state() == "active" and not rig.change_state(Transition.TRANSITION_CONFIGURE)
    assert rig.change_state(Transition.TRANSITION_DEACTIVATE) and rig.state() == "inactive"
    answers = len(rig.tracks)
    rig.camera.publish(rig.frame())
    assert "not active" in rig.start_track().message
    assert rig.status()["message"] == "not active" and len(rig.tracks) == answers
    assert rig.change_state(Transition.TRANSITION_ACTIVATE)
    rig.connect()
    (track,) = rig.show()
    assert track.id == track_id and is_on(track, BOX)


def test_configuring_again_ends_the_tracks_and_reuses_no_id(rig):
    track_id = rig.start_track().id
    for name in ("DEACTIVATE", "CLEANUP", "CONFIGURE", "ACTIVATE"):
        assert rig.change_state(getattr(Transition, f"TRANSITION_{name}"))
    rig.connect()
    assert rig.show() == [] and rig.start_track().id > track_id


def test_every_parameter_is_described_and_every_number_has_a_range(rig):
    names = set(rig.call(ListParameters, "tracker_node/list_parameters").result.names)
    names = sorted(names - {"use_sim_time", "start_type_description_service"})
    described = rig.call(DescribeParameters, "tracker_node/describe_parameters", names=names)
    assert {"model", "initial_box", "keeper.max_tracks", "l1.particles"} <= set(names)
    for descriptor in described.descriptors:
        assert descriptor.description, descriptor.name
        if descriptor.type in (2, 3):
            assert descriptor.integer_range or descriptor.floating_point_range, descriptor.name


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("model", "l1", "read-only"),
        ("keeper.max_tracks", 0, "out of range"),
        ("keeper.max_tracks", "many", "type"),
        ("click_size", math.nan, "4096"),
        ("click_size", "big", "must be a number"),
        ("click_size", 1, "between 4 and 4096"),
    ],
)
def test_a_bad_value_is_refused_with_the_reason(rig, name, value, reason):
    result = rig.set(name, value)
    assert not result.successful and reason in result.reason


def test_a_live_parameter_takes_effect(rig):
    assert rig.set("keeper.max_tracks", 1).successful and rig.start_track().success
    assert "max_tracks" in rig.start_track((10, 10, 30, 30)).message
    assert rig.set("keeper.max_tracks", 8).successful and rig.start_track((10, 10, 30, 30)).success


def test_the_reference_lists_every_topic_and_service(rig):
    page = (Path(__file__).parents[2] / "docs" / "reference.md").read_text()
    section = page.partition("## `tracker_node`")[2].partition("\n## ")[0]
    name = ("tracker_node", "/front")
    found = [
        *rig.node.get_publisher_names_and_types_by_node(*name),
        *rig.node.get_subscriber_names_and_types_by_node(*name),
        *rig.node.get_service_names_and_types_by_node(*name),
    ]
    topics = {topic.removeprefix("/front/") for topic, _ in found if "tracker_node/" not in topic}
    topics -= {"/rosout", "/parameter_events", "/lens/raw"}
    assert "tracks" in topics and [topic for topic in topics if f"`{topic}`" not in section] == []


def test_a_misspelt_parameter_is_pointed_out(rig):
    assert "did you mean 'keeper.max_tracks'" in log_of(rig)
