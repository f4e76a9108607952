"""A lossless replay of a whole rig through real processes, beside `track` on the same bag."""

import numpy as np
import pytest
import robot
from nodes.rig import picture
from nodes.spotter import write_spotter
from nodes.test_locator_node import LocatorRig
from robot import MOUNT, START
from street import STEP, rows_of

from sparse_tracking.msg import WorldObjectArray
from sparse_tracking.nodes.following import Quality
from sparse_tracking.tools.cli.main import main

FRAMES = 24
LENS = np.array([[200.0, 0, 120], [0, 200, 60], [0, 0, 1]])
LINKS = ("odom", "base_link", np.eye(4)), ("base_link", "a", MOUNT), ("base_link", "b", MOUNT)


def messages():
    """Two cameras that see one truck, a little differently."""
    for link in LINKS:
        yield "/tf_static", START, robot.link(START, *link)
    for index in range(FRAMES):
        stamp = START + index * STEP
        for name, shift in (("a", 0), ("b", 2)):
            info = robot.info(stamp, name, LENS)
            image = robot.image(stamp, name, picture((60 + index, 50 + shift, 40, 32), index))
            image.encoding = "mono16"
            info.height, info.width = image.height, image.width = 180, 240
            yield f"/{name}/camera_info", stamp, info
            yield f"/{name}/image_raw", stamp, image


def test_two_cameras_give_the_commands_objects_to_the_last_frame(graph, tmp_path):
    bag, network = robot.write_bag(tmp_path / "bag", messages()), write_spotter(tmp_path / "s.onnx")
    topics = ["/a/image_raw", "/b/image_raw"]
    options = [f"--network={network}", "--detect-every=3", f"--objects={tmp_path / 'o.csv'}"]
    assert main(["track", str(bag), *options, *(f"--topic={one}" for one in topics)]) == 0

    # The namespaces sort the other way than the topics, and the lidar never sends a scan.
    names = {"right": "a", "left": "b"}
    infos = {f"/{name}/camera_info": f"/{own}/camera_info" for name, own in names.items()}
    waits = {"lossless": True, "range_topics": "points", "transform_wait": 2.0}
    rig, lists = LocatorRig(graph, False, infos, cameras=list(names), **waits), []
    latched = Quality(True, True).profile(100)
    graph.node.create_subscription(WorldObjectArray, "objects", lists.append, latched)
    for link in LINKS:
        rig.link(rig.static, *link, 0)
    rig.wait(lambda: graph.node.count_publishers("/objects"), "the locator")
    for turn, name in enumerate(names):
        settings = {"lossless": True, "network": network, "detect_every": 3, "detect_turn": turn}
        graph.start("composed_node", settings, {"__ns": f"/{name}", **infos})
    playing = {"source": bag, "bag_time": True, "lossless": True, "rate": 0.0}
    player = graph.start("player_node", {**playing, "cameras": list(names), "topic": topics}, infos)
    rig.wait(lambda: player.poll() == 0, "the replay to end")
    rig.process.stop()  # As the launch file does.
    graph.wait(lambda: len(lists) == 2 * FRAMES, "a list for every frame", 10)

    ours = [(o.id, o.pose.pose.position.x, o.gap) for one in lists[1::2] for o in one.objects]
    keys = ("object_id", "x", "gap")
    theirs = [[float(row[key]) for key in keys] for row in rows_of(tmp_path / "o.csv")]
    assert len(ours) > 10 and np.array(ours) == pytest.approx(np.array(theirs), abs=0.002)
