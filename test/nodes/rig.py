"""A small camera, and a listener to what the nodes make of it."""

import math
import time

import cv2
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.time import Time
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.io.outputs.track_messages import box_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.msg import BoundingBox, DetectionArray, TrackArray
from sparse_tracking.nodes.following import Quality
from sparse_tracking.nodes.images import to_message
from sparse_tracking.srv import StartTrack, StopTrack

PATIENCE = 120
BOX = (60, 50, 40, 32)
ELSEWHERE = (170, 120, 40, 32)
STEP = 33_333_333


def texture(seed, shape, grain):
    coarse = np.random.default_rng(seed).normal(size=(shape[0] // grain, shape[1] // grain))
    return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)


def picture(box=BOX, seed=0):
    """A 240x180 thermal frame with a warm target in `box`, or none. All is in the low byte."""
    counts = (
        60 + 6 * texture(1, (180, 240), 12) + np.random.default_rng(seed).normal(size=(180, 240))
    )
    if box is not None:
        x, y, w, h = box
        counts[y : y + h, x : x + w] = 170 + 28 * texture(2, (h, w), 6)
    return (7168 + counts.clip(0, 255)).astype(np.uint16)


def bounding_box(box):
    return BoundingBox(**dict(zip(("x", "y", "width", "height"), map(float, box), strict=True)))


def is_on(track, box):
    return track.state == "tracking" and overlap(box_of(track.box), box) > 0.6


class Rig:
    def __init__(self, graph, prefix="", camera="image", reliable=True):
        self.graph, self.node, self.prefix = graph, graph.node, prefix
        self.stamp, self.shown = 100 * 10**9, 0
        self.tracks = self.listen(TrackArray, "tracks")
        self.detections = self.listen(DetectionArray, "detections")
        self.diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        self.camera = camera and self.node.create_publisher(
            Image, camera, Quality(reliable).profile(10)
        )

    def wait(self, condition, what="a condition"):
        return self.graph.wait(condition, what, PATIENCE)

    def listen(self, kind, topic):
        messages = []
        topic = topic if topic.startswith("/") else self.prefix + topic
        self.node.create_subscription(kind, topic, messages.append, 100)
        return messages

    def publisher(self, kind, topic):
        publisher = self.node.create_publisher(kind, self.prefix + topic, 10)
        self.wait(publisher.get_subscription_count, f"a subscriber to {topic}")
        return publisher

    def header(self, stamp=None):
        self.stamp = self.stamp + STEP if stamp is None else stamp
        return Header(stamp=Time(nanoseconds=self.stamp).to_msg(), frame_id="lens")

    def frame(self, box=BOX, stamp=None):
        self.shown += 1
        return to_message(picture(box, self.shown), self.header(stamp))

    def repeat(self, action, condition, what="a condition", period=0.05):
        """Do `action` until `condition` holds: what is sent during discovery may be lost."""
        due = 0

        def act():
            nonlocal due
            if not (result := condition()) and time.monotonic() > due:
                action()
                due = time.monotonic() + period
            return result

        return self.wait(act, what)

    def connect(self, *answers, box=BOX):
        """Publish until each list of `answers` has grown, and the nodes have caught up."""
        for messages in answers or [self.tracks]:
            before = len(messages)
            self.repeat(
                lambda: self.camera.publish(self.frame(box)),
                lambda: len(messages) > before,  # noqa: B023
                "the first answer",
            )
        self.show(box, also=answers)

    def show(self, box=BOX, stamp=None, also=()):
        """Publish one frame and return its tracks, once the lists in `also` have an answer too."""
        lists = [(messages, len(messages)) for messages in (self.tracks, *also)]
        self.camera.publish(self.frame(box, stamp))
        self.wait(
            lambda: all(len(m) > n and stamp_of(m[-1].header) == self.stamp for m, n in lists),
            "the answer to a frame",
        )
        return self.tracks[-1].tracks

    def show_until(self, condition, box=BOX, also=(), frames=math.inf):
        """Unless `frames` limits them, show as many as the nodes need to discover each other."""
        last, deadline = self.shown + frames, time.monotonic() + PATIENCE
        while self.shown < last and time.monotonic() < deadline:
            if result := condition(self.show(box, also=also)):
                return result
        raise AssertionError(f"not by frame {self.shown}, which had {self.tracks[-1]}")

    def call(self, kind, service, again=False, **fields):
        """Return a service's answer. Under load one may be lost, so a query is asked `again`."""
        client = self.node.create_client(kind, self.prefix + service)
        self.wait(client.service_is_ready, service)
        futures = []
        answered = self.repeat(
            lambda: futures.append(client.call_async(kind.Request(**fields))),
            lambda: [future for future in futures if future.done()],
            f"the answer of {service}",
            period=2 if again else math.inf,
        )
        self.node.destroy_client(client)
        return answered[0].result()

    def start_track(self, box=BOX, **fields):
        return self.call(StartTrack, "start_track", box=bounding_box(box), **fields)

    def stop_track(self, track_id):
        return self.call(StopTrack, "stop_track", id=track_id)

    def set(self, name, value, node="tracker_node"):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        service = f"{node}/set_parameters"
        return self.call(SetParameters, service, again=True, parameters=parameters).results[0]

    def change_state(self, transition, node="tracker_node"):
        request = ChangeState.Request()
        request.transition.id = transition
        return self.call(ChangeState, f"{node}/change_state", transition=request.transition).success

    def state(self, node="tracker_node"):
        return self.call(GetState, f"{node}/get_state", again=True).current_state.label

    def status(self, condition=bool, node="tracker_node"):
        """Wait for a new status that meets `condition`; return its values, and its `message`."""
        self.diagnostics.clear()

        def newest():
            for status in (status for array in self.diagnostics for status in array.status):
                values = {pair.key: pair.value for pair in status.values}
                values.update(message=status.message, level=status.level)
                if status.name == (self.prefix + node).lstrip("/") and condition(values):
                    return values
            return None

        return self.wait(newest, "a status")
