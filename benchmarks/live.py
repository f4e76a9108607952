"""A best-effort camera in a private ROS graph, and a stopwatch on the tracks that come back.

Run as a program, it is the bare transport: a node that answers each image with no tracks.
"""

import contextlib
import time

import numpy as np
import psutil
import rclpy
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from sparse_tracking.imaging.images import to_grey
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.msg import DetectionArray, TrackArray
from sparse_tracking.nodes.following import Quality
from sparse_tracking.nodes.images import to_message

BEST_EFFORT = Quality(reliable=False).profile(1)


def as_mono16(image):
    """Return an 8-bit picture in the counts of a thermal camera, 16 to a level."""
    return 7168 + 16 * to_grey(image).astype(np.uint16)


def start_nodes(graph, composed=False, **parameters):
    """Start the tracker and the detector, and return their processes."""
    programs = ["composed_node"] if composed else ["tracker_node", "detector_node"]
    return [graph.start(program, parameters) for program in programs]


def message_of(image):
    """Return a frame as the camera publishes it."""
    return to_message(image, Header(frame_id="camera"))


class Camera:
    """Stamps each image as it publishes it, and times the `tracks` that bear that stamp.

    Attributes:
        lags: Of the last `play`, the milliseconds until each answer.
        counts: The tracks in each answer.
        looks: The milliseconds until each answer of the network.
        stolen: The share of the busy time that a virtual machine's host gave to others.
        stamps: The stamp of each image.
        answers: Each `TrackArray` by its stamp, if `play` was to keep them.
    """

    def __init__(self, graph):
        self.graph, self.lags, self.counts, self.newest_id = graph, [], [], 0
        self.looks, self.stamps, self.answers, self._keep = [], [], {}, False
        self._publisher = graph.node.create_publisher(Image, "image", BEST_EFFORT)
        graph.node.create_subscription(TrackArray, "tracks", self._receive, 100)
        graph.node.create_subscription(DetectionArray, "network_detections", self._look, 100)

    def connect(self, message, subscribers):
        """Wait until the nodes are there and answer."""
        count = self._publisher.get_subscription_count
        self.graph.wait(lambda: count() >= subscribers, "the nodes")
        self.graph.wait(lambda: self.play([message] * 5, 30)[1], "the first tracks")

    def play(self, messages, rate, keep=False):
        """Publish at `rate`; return how many were sent, and each answer's lag in milliseconds."""
        self.lags, self.counts, sent, due = [], [], 0, time.monotonic()
        self.looks, self.stamps, self.answers, self._keep = [], [], {}, keep
        psutil.cpu_times_percent()
        for message in messages:
            due = max(due + 1 / rate, time.monotonic())
            self._spin_until(due)
            self.stamps.append(time.time_ns())
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(self.stamps[-1], 10**9)
            self._publisher.publish(message)
            sent += 1
        self._spin_until(time.monotonic() + 0.2)
        spent = psutil.cpu_times_percent()
        self.stolen = spent.steal / max(100 - spent.idle, 1e-9)
        return sent, self.lags

    def _spin_until(self, due):
        self.graph.executor.spin_once(0)
        while (left := due - time.monotonic()) > 0:
            self.graph.executor.spin_once(left)

    def _receive(self, message):
        self.lags.append((time.time_ns() - stamp_of(message.header)) / 1e6)
        self.counts.append(len(message.tracks))
        self.newest_id = max([self.newest_id, *(track.id for track in message.tracks)])
        if self._keep:
            self.answers[stamp_of(message.header)] = message

    def _look(self, message):
        self.looks.append((time.time_ns() - stamp_of(message.header)) / 1e6)


if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("echo")
    answers = node.create_publisher(TrackArray, "tracks", 10)
    node.create_subscription(
        Image, "image", lambda image: answers.publish(TrackArray(header=image.header)), BEST_EFFORT
    )
    with contextlib.suppress(KeyboardInterrupt):
        rclpy.spin(node)
