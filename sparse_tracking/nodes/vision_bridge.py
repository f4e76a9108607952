"""`vision_bridge_node`: lets outside detectors start our tracks, and standard tools read them."""

from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs.track_messages import detection_array
from sparse_tracking.nodes import parameters
from sparse_tracking.nodes.following import Follower
from sparse_tracking.nodes.vision import (
    BridgeSettings,
    detection_2d_array,
    detection_3d_array,
    detections_of,
)


class VisionBridgeNode(Node):
    """Turns `detections_2d` into `detections`, and our tracks into `tracks_2d` and `tracks_3d`.

    Raises:
        InputError: vision_msgs is not installed, or a parameter is unusable.
    """

    def __init__(self, name: str = "vision_bridge_node", **options: Any) -> None:
        try:
            import vision_msgs.msg
        except ImportError as error:
            raise InputError(
                "the bridge needs vision_msgs: `sudo apt install ros-$ROS_DISTRO-vision-msgs`"
            ) from error
        super().__init__(name, **options)
        self._types = vision_msgs.msg
        self.settings = parameters.adopt(self, BridgeSettings(), self._change)
        theirs = self._types.Detection2DArray
        self._detections = self.create_publisher(msg.DetectionArray, "detections", 10)
        self._tracks = self.create_publisher(theirs, "tracks_2d", 10)
        self.create_subscription(msg.TrackArray, "tracks", self._pass_tracks, 10)
        self._located = self.create_publisher(self._types.Detection3DArray, "tracks_3d", 10)
        self.create_subscription(msg.LocatedTrackArray, "located_tracks", self._pass_located, 10)
        outside = Follower(self, theirs, "detections_2d", self._pass_detections, 4)
        self.create_timer(1.0, outside.refresh, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _change(self, settings: BridgeSettings) -> None:
        self.settings = settings

    def _pass_detections(self, message: Any, _: int | None) -> None:
        detections = detections_of(message, self.settings)
        self._detections.publish(detection_array(msg, message.header, detections))

    def _pass_located(self, message: Any) -> None:
        if self._located.get_subscription_count():
            self._located.publish(detection_3d_array(self._types, message, self.settings))

    def _pass_tracks(self, message: Any) -> None:
        if self._tracks.get_subscription_count():
            self._tracks.publish(detection_2d_array(self._types, message, self.settings))
