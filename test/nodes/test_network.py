"""The nodes with a detection network, and with detections that come late."""

import collections
import queue
import signal
import time

import cv2
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from nodes.rig import BOX, ELSEWHERE, Rig, bounding_box, is_on, picture
from nodes.spotter import write_spotter

from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs.track_messages import box_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.msg import Detection, DetectionArray
from sparse_tracking.nodes.network import NetworkThread

UNMIRRORED = {"net.mirror": False}  # The spotter's trap is on one side of the picture.


def named_truck(tracks):
    return any(is_on(track, BOX) and track.vehicle_class.label == "truck" for track in tracks)


def test_a_still_target_is_named_and_a_network_that_fails_for_a_while_is_survived(graph, tmp_path):
    network = write_spotter(tmp_path / "spotter.onnx", "fails")
    graph.start("tracker_node")
    detector = graph.start(
        "detector_node", {"network": network, "crop": [20, 10, 200, 150], **UNMIRRORED}
    )
    rig = Rig(graph)
    looks = rig.listen(DetectionArray, "network_detections")
    rig.connect(rig.tracks, rig.detections, looks)
    rig.show_until(named_truck, also=[looks])
    (found,) = looks[-1].detections
    assert found.label == "truck" and box_of(found.box) == pytest.approx(BOX, abs=3)
    assert not any(d.label for message in rig.detections for d in message.detections)

    rig.show(BOX, also=[looks])
    answered = len(looks)
    rig.repeat(
        lambda: rig.show(ELSEWHERE, also=[rig.detections]),
        lambda: "the network failed" in detector.log,
    )
    status = rig.status(lambda status: "the network failed" in status["message"], "detector_node")
    assert status["level"] == DiagnosticStatus.WARN and int(status["network failures"]) > 0
    assert len(looks) == answered  # An empty answer would end tracks.

    rig.show_until(named_truck, also=[looks])
    rig.status(lambda status: "network" not in status["message"], "detector_node")


def test_a_network_that_never_answers_holds_up_nothing_in_one_process(graph, tmp_path):
    network = write_spotter(tmp_path / "spotter.onnx", "hangs")
    process = graph.start("composed_node", {"network": network, **UNMIRRORED})
    rig = Rig(graph)
    looks = rig.listen(DetectionArray, "network_detections")
    rig.connect(rig.tracks, rig.detections, looks)
    rig.show_until(named_truck, also=[looks])
    for _ in range(5):
        rig.show(ELSEWHERE, also=[rig.detections])
    answered = len(looks)
    rig.show_until(lambda tracks: any(is_on(t, BOX) for t in tracks), also=[rig.detections])
    rig.status(lambda status: status["network rate (Hz)"] == "0.0", "detector_node")
    assert rig.status()["processed frames"] and len(looks) == answered
    assert process.stop(signal.SIGINT) == 0


@pytest.mark.parametrize("program", ["detector_node", "composed_node"])
def test_a_bad_network_ends_the_node_with_one_line(graph, tmp_path, program):
    (network := tmp_path / "picture.onnx").write_bytes(cv2.imencode(".png", picture())[1])
    process = graph.start(program, {"network": network})
    with pytest.raises(InputError, match=r"picture\.onnx: it is not an ONNX file"):
        graph.wait(lambda: False, "the node to fail", 120)
    complaints = [line for line in process.log.splitlines() if not line.startswith("[INFO]")]
    assert process.returncode == 1 and len(complaints) == 1


class Gate:
    """A network that says which frame it has begun on, and ends when it is let go."""

    def __init__(self):
        self.begun, self.released = queue.Queue(), queue.Queue()

    def find(self, image, index):
        self.begun.put((index, time.monotonic()))
        if isinstance(outcome := self.released.get(timeout=60), Exception):
            raise outcome
        return outcome


@pytest.mark.parametrize(("lossless", "taken"), [(False, [3]), (True, [1, 2, 3])])
def test_a_free_network_takes_the_newest_frame_or_in_replay_each(lossless, taken):
    gate, published = Gate(), queue.Queue()
    thread = NetworkThread(lambda: gate, lambda header, _: published.put(header), lossless=lossless)
    thread.rate = 5
    began = time.monotonic()
    thread.offer(0, np.zeros((2, 2)), 0)
    gate.begun.get(timeout=60)
    for index in (1, 2, 3):
        thread.offer(index, np.zeros((2, 2)), index)
    for outcome in (MemoryError(), [], [], []):
        gate.released.put(outcome)
    expected = [0] * lossless + taken  # A replay is told of a failure, or it would wait for ever.
    assert [published.get(timeout=60) for _ in expected] == expected
    index, when = gate.begun.get(timeout=60)
    assert index == taken[0] and (lossless or when - began >= 1 / 5)
    assert "MemoryError" in thread.report()[1] and thread.report()[1] == ""
    thread.close()


def labelled(header, box):
    found = Detection(box=bounding_box(box), score=0.9, label="bus")
    return DetectionArray(header=header, detections=[found])


def test_an_outside_detector_may_be_late_or_waited_for_and_too_late_is_explained(graph):
    tracker = graph.start("tracker_node", {"timeout": 60})
    rig = Rig(graph)
    rig.connect(box=None)
    outside = rig.publisher(DetectionArray, "detections")
    on_the_way = collections.deque()
    for step in range(70):
        tracks = rig.show(box := (10 + 2 * step, *BOX[1:]), rig.stamp + 10**9 // 60)
        on_the_way.append(labelled(rig.tracks[-1].header, box))
        if len(on_the_way) > 24:
            outside.publish(on_the_way.popleft())
    (track,) = tracks
    assert is_on(track, box) and track.vehicle_class.label == "bus"
    assert rig.status()["late detections"] == "0"

    # With a wait, a frame is answered when its detections have come, or else when time is up.
    assert rig.set("detection_wait", 1).successful
    frame, began = rig.frame(box), time.monotonic()
    rig.camera.publish(frame)
    rig.wait(lambda: rig.tracks[-1].header == frame.header)
    assert time.monotonic() - began >= 1
    assert rig.set("detection_wait", 0).successful

    stale = labelled(rig.header(), box)
    stale.header.stamp.sec -= 50
    rig.repeat(lambda: (outside.publish(stale), rig.show(box)), lambda: "s late" in tracker.log)
    status = rig.status(lambda status: "s late" in status["message"])
    assert int(status["late detections"]) > 0 and stamp_of(rig.tracks[-1].header) == rig.stamp
