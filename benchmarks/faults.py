"""How long the live nodes take to say that they cannot see, and to recover.

A thermal drive is published at 30 Hz to the tracker, the detector with YOLOX-nano, the locator and
the counter. Each fault is caused in turn, and the list on `objects` is watched.
"""

import contextlib
import functools
import itertools
import signal
import statistics
import time

import harness
import live
import numpy as np
from sensor_msgs.msg import CameraInfo, Image

from sparse_tracking import open_source
from sparse_tracking.msg import WorldObjectArray
from sparse_tracking.nodes.calibrations import pinhole_info
from sparse_tracking.nodes.following import Quality
from sparse_tracking.nodes.graph import LocalGraph
from sparse_tracking.tools.evaluation.peers import Peer
from sparse_tracking.tracking.camera.sight import Sight
from sparse_tracking.tracking.multi.frame_buffer import FrameBuffer
from sparse_tracking.world.geometry.camera import Camera

RATE, REPEATS, FAULT_SECONDS = 30, 5, 3
SILENCE = 0.5
"""Seconds without a list after which a planner stops."""
NODES = ("tracker_node", "detector_node", "locator_node", "counter_node")


class Robot:
    """The nodes, a camera that can fail, and a reader of the list."""

    def __init__(self, graph, data):
        clip = [f.image for f in open_source(data / "traffic" / "flir_t3f7", end=5)]
        self.frames, self.image = itertools.cycle(clip + clip[-2:0:-1]), clip[0]
        self.graph, self.heard, self.newest, self.longest = graph, 0.0, None, 0.0
        network = data / "peers" / "yolox_nano.onnx"
        self.settings = {"network": network, "camera_height": 1.6, "lines": "gate=9,300,600,300"}
        self.nodes = {name: graph.start(name, self.settings) for name in NODES}
        self._images = graph.node.create_publisher(Image, "image", live.BEST_EFFORT)
        info = graph.node.create_publisher(
            CameraInfo, "camera_info", Quality(True, True).profile(1)
        )
        info.publish(pinhole_info(Camera.from_fov(45, clip[0].shape[1::-1])))
        graph.node.create_subscription(WorldObjectArray, "objects", self._hear, 100)
        self.until(self.sees)

    def is_valid(self):
        """Say whether a planner may act on the list."""
        return time.time() - self.heard < SILENCE and self.newest.valid

    def sees(self):
        """Say whether it is valid, and has a vehicle in sight."""
        return self.is_valid() and any(one.state == "tracking" for one in self.newest.objects)

    def until(self, condition, spoil=None, late=0, timeout=60):
        """Publish frames, each through `spoil`, and return the seconds until `condition` holds."""
        began = due = time.monotonic()

        def act():
            nonlocal due
            if time.monotonic() >= due:
                due += 1 / RATE
                self.image = spoil(self.image) if spoil else next(self.frames)
                message = live.message_of(self.image)
                stamp = message.header.stamp
                stamp.sec, stamp.nanosec = divmod(time.time_ns() - late * 10**9, 10**9)
                self._images.publish(message)
            return condition()

        self.graph.wait(condition if late is None else act, "the list to change", timeout)
        return time.monotonic() - began

    def run_for(self, seconds, **fault):
        """Go on for so long. Return whether the list was always valid, and when it last was."""
        began, states = time.monotonic(), []

        def watch():
            states.append((self.is_valid(), time.monotonic() - began))
            return states[-1][1] > seconds

        self.until(watch, **fault)
        return all(valid for valid, _ in states), max(
            (at for valid, at in states if valid), default=0
        )

    def _hear(self, message, info):
        # By when it was sent, as Fast DDS may hold this process up while it is the camera.
        now, self.newest = info["source_timestamp"] / 1e9, message
        self.longest, self.heard = max(self.longest, now - self.heard), now


@contextlib.contextmanager
def robot_on(data):
    """Yield a `Robot` that sees, and print the table's head."""
    with LocalGraph() as graph:
        print("| Fault | Noticed | Valid again | A vehicle again | Longest pause of the list |")
        yield Robot(graph, data)


def timed(robot, name, cause, mend, **fault):
    """Print the median and the longest seconds of a fault that `cause` begins and `mend` ends."""
    rows = []
    for _ in range(REPEATS):
        robot.run_for(2)
        robot.longest = 0.0
        cause()
        noticed = robot.run_for(FAULT_SECONDS, **fault)[1]
        mend()
        valid = robot.until(robot.is_valid)
        rows.append((noticed, valid, valid + robot.until(robot.sees), robot.longest))
    cells = (
        f"{statistics.median(times):.2f} ({max(times):.2f})" for times in zip(*rows, strict=True)
    )
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def camera(data):
    """Print the times for a camera that is silent, frozen, covered, dazzled or late."""
    random = np.random.default_rng(0)

    def level(grey):
        return lambda image: random.integers(grey, grey + 3, image.shape, np.uint8)

    with robot_on(data) as robot:
        timed(robot, "No frames", bool, bool, late=None)
        timed(robot, "Frozen", bool, bool, spoil=lambda image: image)
        timed(robot, "Covered", bool, bool, spoil=level(20))
        timed(robot, "Dazzled", bool, bool, spoil=level(253))
        timed(robot, "Frames 3 s late", bool, bool, late=3)


def killed(data):
    """Print the times for each node, when it is killed and started again."""
    with robot_on(data) as robot:
        for name in NODES:

            def kill(name=name):
                robot.nodes[name].stop(signal.SIGKILL)

            def start(name=name):
                robot.nodes[name] = robot.graph.start(name, robot.settings)

            if name != "counter_node":
                timed(robot, f"`{name}` killed", kill, start)
                continue
            kill()
            unharmed = robot.run_for(3)[0]
            start()
            unharmed &= robot.run_for(5)[0] and "active" in robot.nodes[name].log
            print(f"The list {'stays' if unharmed else 'is not'} valid while {name} restarts.")


def false_alarms(data):
    """Print the clips in which the camera is ever taken to be blind. Every frame is read."""
    groups = ("thermal", "visible", "absence", "detection", "traffic", "calibrated")
    folders = [one for group in groups for one in sorted((data / group).iterdir())]
    clips = [one for one in folders if any(one.glob("video.*")) or any(one.glob("img*"))]
    frames = 0
    for clip in clips:
        buffer, faults = FrameBuffer(), set()
        for frame in open_source(clip):
            buffer.add(frame.image, frame.stamp, 2)
            faults.add(buffer.sight.fault)
            frames += 1
        for fault in faults - {""}:
            print(f"{clip}: {fault}")
    print(f"{len(clips)} clips with {frames} frames were checked")


def cost(data):
    """Print the time of the check at 640x512, beside that of a NanoTrack update."""
    frames = [frame.image for frame in open_source(data / "traffic" / "flir_t3f7", end=5)]
    peer, sight = Peer("nanotrack", data / "peers"), Sight()
    peer.init(frames[0], (300, 240, 60, 40))
    ours, theirs = [], []
    for number, image in enumerate(frames):
        look = functools.partial(sight.look, repeats=False)
        ours.append(harness.timed(look, image, number * 10**9 // RATE))
        theirs.append(harness.timed(peer.update, image))
    print(f"{np.mean(ours):.2f} ms a frame: {np.sum(ours) / np.sum(theirs):.3f} of NanoTrack's")


if __name__ == "__main__":
    harness.run_parts(__doc__, camera, killed, false_alarms, cost)
