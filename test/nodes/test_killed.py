"""Each node in turn is killed during a live run, and started again."""

import signal

from nodes.rig import ELSEWHERE, Rig
from nodes.spotter import write_spotter
from sensor_msgs.msg import CameraInfo

from sparse_tracking.msg import WorldObjectArray
from sparse_tracking.nodes.calibrations import pinhole_info
from sparse_tracking.nodes.following import Quality
from sparse_tracking.world.geometry.camera import Camera


class LiveRig(Rig):
    def __init__(self, graph):
        super().__init__(graph)
        self.lists = self.listen(WorldObjectArray, "objects")
        info = self.node.create_publisher(CameraInfo, "camera_info", Quality(True, True).profile(1))
        info.publish(pinhole_info(Camera.pinhole(200.0, (240, 180))))

    def publish(self):
        self.camera.publish(self.frame(ELSEWHERE, self.node.get_clock().now().nanoseconds))

    def until(self, condition, what):
        """Publish at 15 Hz until the newest list meets `condition`."""
        self.lists.clear()
        self.repeat(self.publish, lambda: self.lists and condition(self.lists[-1]), what, 1 / 15)


def has_the_truck(message):
    return message.valid and [one.label for one in message.objects] == ["truck"]


def test_the_list_is_not_valid_while_a_node_is_dead_and_recovers_by_itself(graph, tmp_path):
    settings = {"network": write_spotter(tmp_path / "spotter.onnx"), "camera_height": 1.6}
    reasons = {"detector_node": "detector has stopped", "tracker_node": "no frame for"}
    nodes = {name: graph.start(name, settings) for name in (*reasons, "locator_node")}
    rig = LiveRig(graph)
    rig.until(has_the_truck, "the truck")
    for name, process in nodes.items():
        process.stop(signal.SIGKILL)
        if name in reasons:
            rig.until(lambda m: not m.valid and reasons[name] in m.sensors[0].reason, name)  # noqa: B023
        else:  # A dead locator publishes nothing, and the tracks go on.
            heard = len(rig.tracks)
            rig.repeat(rig.publish, lambda: len(rig.tracks) > heard + 10, "tracks", 1 / 15)  # noqa: B023
        nodes[name] = graph.start(name, settings)
        rig.until(has_the_truck, f"the truck after {name} has come back")
        assert all(one.poll() is None for one in nodes.values())


def test_a_network_that_fails_from_the_start_gives_no_valid_list(graph, tmp_path):
    network = write_spotter(tmp_path / "spotter.onnx", "fails")
    graph.start("composed_node", {"network": network, "net.mirror": False})
    graph.start("locator_node", {"camera_height": 1.6})
    rig = LiveRig(graph)
    rig.until(lambda _: len(rig.detections) > 30 and len(rig.tracks) > 30, "two seconds of frames")
    assert not any(message.valid for message in rig.lists)
    assert "not yet answered on network_detections" in rig.lists[-1].sensors[0].reason
