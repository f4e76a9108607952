#!/usr/bin/env python3
"""A user's node: turns towards the target that the tracker is surest of.

It reads `tracks` and publishes `cmd_vel`. With `--composed` it shares one process and one executor
with the tracker and the detector. The camera must publish a calibrated `camera_info`.

With `-p distance:=8.0` it also drives, to keep that many metres from the target's middle. That
needs `locator_node` with positions relative to the robot: `camera_height` and no `world_frame`, or
`world_frame:=base_link`. It stops while that node says that its list of objects is not valid,
and if that list stops coming.
"""

import math
import signal
import sys
import threading
import time

import rclpy
from geometry_msgs.msg import Twist
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from sparse_tracking.msg import LocatedTrackArray, Track, TrackArray, WorldObjectArray

GAIN = 1.5
"""Radians a second for each radian that the target is off the camera's axis."""
DRIVE_GAIN = 0.5
"""Metres a second for each metre that it is too far away."""
TOP_SPEED = 1.0
"""Metres a second."""
STALE = 0.5
"""Seconds after which a range or a list is no longer driven by."""


class FollowTarget(Node):
    """Stays with one track for as long as it lives, and stands still while it is unseen."""

    def __init__(self):
        super().__init__("follow_target")
        self.target_id = None
        self.commands = self.create_publisher(Twist, "cmd_vel", 1)
        self.create_subscription(TrackArray, "tracks", self.steer, 1)
        self.distance = self.declare_parameter("distance", 0.0).value
        self.ranges, self.ranged_at = {}, 0.0
        self.create_subscription(LocatedTrackArray, "located_tracks", self.measure, 1)
        self.valid_until = math.inf  # Without a locator, there is no list to wait for.
        self.create_subscription(WorldObjectArray, "objects", self.check, 1)

    def check(self, message):
        """Stop if no camera can see. This comes even while no tracks do."""
        self.valid_until = time.monotonic() + STALE if message.valid else 0.0
        if not message.valid:
            self.commands.publish(Twist())

    def measure(self, message):
        """Note how far away each track is."""
        if message.header.frame_id not in ("road", "base_link", "base_footprint"):
            if self.distance:
                self.get_logger().warning("positions are not relative to the robot", once=True)
            return
        places = {track.id: track.pose.pose.position for track in message.tracks}
        self.ranges = {number: math.hypot(at.x, at.y) for number, at in places.items()}
        self.ranged_at = time.monotonic()

    def steer(self, message):
        """Publish one command for each frame."""
        target = next((track for track in message.tracks if track.id == self.target_id), None)
        target = target or max(message.tracks, key=lambda track: track.confidence, default=None)
        command = Twist()
        valid = time.monotonic() < self.valid_until
        if valid and target is not None and target.state == Track.TRACKING:
            self.target_id = target.id
            # In the optical frame x points right; a positive turn is to the left.
            command.angular.z = -GAIN * math.atan2(target.bearing.x, target.bearing.z)
            fresh = time.monotonic() - self.ranged_at < STALE
            if self.distance and fresh and target.id in self.ranges:
                speed = DRIVE_GAIN * (self.ranges[target.id] - self.distance)
                command.linear.x = max(-TOP_SPEED, min(speed, TOP_SPEED))
        self.commands.publish(command)


def main():
    """Spin until interrupted."""
    # A flag, because a KeyboardInterrupt inside rclpy's bindings comes out as another error.
    interrupted = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: interrupted.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor = SingleThreadedExecutor()
    executor.add_node(follower := FollowTarget())
    if "--composed" in sys.argv:
        from sparse_tracking.nodes import DetectorNode, LocatorNode, TrackerNode

        executor.add_node(TrackerNode())
        executor.add_node(DetectorNode())
        if follower.distance:
            executor.add_node(LocatorNode())
    while not interrupted.is_set():
        executor.spin_once(timeout_sec=0.1)


if __name__ == "__main__":
    main()
