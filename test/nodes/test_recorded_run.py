"""A bag that is recorded from the live nodes, and then scored."""

import json

import pytest
from nodes.rig import Rig
from nodes.spotter import write_spotter
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import Writer
from sensor_msgs.msg import CameraInfo

from sparse_tracking.io.outputs import tables
from sparse_tracking.io.outputs.bag_writer import MessageTypes
from sparse_tracking.io.outputs.track_messages import box_of, track_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.msg import WorldObjectArray
from sparse_tracking.nodes.calibrations import pinhole_info
from sparse_tracking.nodes.following import Quality
from sparse_tracking.tools.cli.main import main
from sparse_tracking.world.geometry.camera import Camera


def record(path, topics):
    """Write rclpy's messages as a recorder does: their own bytes, a little after their stamps."""
    store = MessageTypes().store
    with Writer(path, version=8) as writer:
        for topic, messages in topics.items():
            kind = f"{type(messages[0]).__module__.split('.')[0]}/msg/{type(messages[0]).__name__}"
            connection = writer.add_connection(topic, kind, typestore=store)
            for message in messages:
                writer.write(
                    connection, stamp_of(message.header) + 10**7, serialize_message(message)
                )
    return path


def scores(tmp_path, *words):
    assert main(["evaluate", *map(str, words), "--report", str(tmp_path / "out")]) == 0
    return json.loads((tmp_path / "out" / "report.json").read_text())["sequences"][0]


def test_its_tracks_score_as_their_csv_does_and_its_objects_in_metres(graph, tmp_path):
    graph.start("composed_node", {"network": write_spotter(tmp_path / "spotter.onnx")})
    graph.start("locator_node", {"camera_height": 1.6})
    rig, info = Rig(graph), pinhole_info(Camera.pinhole(200.0, (240, 180)))
    lists = rig.listen(WorldObjectArray, "objects")
    graph.node.create_publisher(CameraInfo, "camera_info", Quality(True, True).profile(1)).publish(
        info
    )
    rig.connect(box=None)
    rig.repeat(lambda: rig.show(None), lambda: lists and lists[-1].valid, "a valid list")
    rig.tracks.clear()
    boxes, images = [(20 + 2 * n, 100, 40, 32) for n in range(45)], []
    for number, box in enumerate(boxes):
        images.append(rig.frame(box))
        if number % 10 != 7:  # As if the tracker had dropped the others.
            rig.camera.publish(images[-1])
            rig.wait(lambda: any(stamp_of(one.header) == rig.stamp for one in lists))
    numbers = {stamp_of(image.header): number for number, image in enumerate(images)}
    rig.wait(lambda: len(rig.tracks) == 41)
    for box in (track.box for message in rig.tracks for track in message.tracks):
        box.x, box.y, box.width, box.height = (round(side, 2) for side in box_of(box))  # As a CSV.
    topics = {"/image": images, "/tracks": rig.tracks, "/objects": lists, "/camera_info": [info]}
    bag = record(tmp_path / "bag", topics)

    with tables.growing_csv(table := tmp_path / "tracks.csv", tables.TRACK_COLUMNS) as append:
        for message in rig.tracks:
            frame = Frame(numbers[stamp := stamp_of(message.header)], stamp, None)
            append(tables.track_row(frame, track_of(track)) for track in message.tracks)
    rows = [f"{n},1,{x},{y},{w},{h}" for n, (x, y, w, h) in enumerate(boxes)]
    (truth := tmp_path / "boxes.csv").write_text("\n".join(["frame,id,x,y,w,h", *rows]))
    recorded, stored = (
        scores(tmp_path, bag, "--truth", truth, *w) for w in ((), ("--tracks", table))
    )
    assert recorded["tracker"] == "/tracks" and recorded["hota"] > 0.3
    assert recorded["hota"] == pytest.approx(stored["hota"], abs=1e-9)

    rows = [
        f"{numbers[stamp]},1,{at.x + 0.3},{at.y + 0.4},0"
        for message in lists
        if (stamp := stamp_of(message.header)) in numbers
        for at in (one.pose.pose.position for one in message.objects if one.state == "tracking")
    ]
    truth.write_text("\n".join(["frame,id,x,y,z", *rows]))
    given = "--truth", truth, "--truth-first-frame", 0, "--camera-height", 1.6
    placed = scores(tmp_path, bag, *given)
    assert (placed["tracker"], placed["recall"]) == ("/objects", 1)
    assert placed["error"] == pytest.approx(0.5)
