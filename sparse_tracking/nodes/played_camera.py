"""The topics of one camera that `player_node` stands in for."""

from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from sensor_msgs.msg import CameraInfo, Image

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.io.sources.frame import Frame, Source
from sparse_tracking.nodes import lockstep
from sparse_tracking.nodes.calibrations import camera_info_of
from sparse_tracking.nodes.following import Follower, Quality

_KEPT_FRAMES = 4


class PlayedCamera:
    """Publishes a source's `image` and any `camera_info` in `namespace`, or in the node's own.

    `answered` is called when the `tracks` that a lossless replay waits for have come.

    Attributes:
        images: The publisher of its frames.
        topics: The names of its two topics, after remapping.
        tracks: That of its tracks.
        awaited: In lossless replay, the stamp of a frame that has no tracks yet.
    """

    def __init__(
        self, node: Any, source: Source, namespace: str, answered: Callable[[], None]
    ) -> None:
        prefix, settings = f"{namespace.rstrip('/')}/" if namespace else "", node.settings
        image, info, tracks = (prefix + name for name in ("image", "camera_info", "tracks"))
        self.topics = {str(node.resolve_topic_name(name)) for name in (image, info)}
        self.tracks = str(node.resolve_topic_name(tracks))
        self.awaited: int | None = None
        self._source, self._lossless, self._answered = source, settings.lossless, answered
        quality = Quality(self._lossless or settings.reliability == "reliable", self._lossless)
        self.images = node.create_publisher(Image, image, quality.profile(_KEPT_FRAMES))
        self._infos = camera_info_of(source) and node.create_publisher(
            CameraInfo, info, Quality(reliable=True, latched=True).profile(1)
        )
        if self._lossless:
            answers = Follower(
                node, msg.TrackArray, tracks, self._hear, lockstep.DEPTH, backlog=True
            )
            node.create_timer(0.2, answers.refresh, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def publish(self, frame: Frame, message: Any) -> None:
        """Publish a frame's stamped message, after its calibration."""
        self.awaited = stamp_of(message.header) if self._lossless else None
        if self._infos:
            info = camera_info_of(self._source, frame.stamp)
            info.header = message.header
            self._infos.publish(info)
        self.images.publish(message)

    def _hear(self, tracks: Any, _: int | None) -> None:
        if stamp_of(tracks.header) == self.awaited:
            self.awaited = None
            self._answered()
