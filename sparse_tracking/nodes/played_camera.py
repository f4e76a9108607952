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

    `answered` is called when a message that a lossless replay waits for has come.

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
        self._last = self._located = 0
        if self._lossless:
            answers = Follower(
                node, msg.TrackArray, tracks, self._hear, lockstep.DEPTH, backlog=True
            )
            kind, topic = msg.LocatedTrackArray, f"{prefix}located_tracks"
            self._positions = Follower(node, kind, topic, self._hear_positions, 1, backlog=True)
            for one in (answers, self._positions):
                node.create_timer(0.2, one.refresh, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def is_located(self) -> bool:
        """Say whether the last frame has its positions, or there is no lossless locator."""
        if not self._lossless or self._located == self._last:
            return True
        quality = self._positions.quality
        return not (self._positions.publishers and quality and quality.latched)

    def publish(self, frame: Frame, message: Any) -> None:
        """Publish a frame's stamped message, after its calibration."""
        self._last = stamp_of(message.header)
        self.awaited = self._last if self._lossless else None
        if self._infos:
            info = camera_info_of(self._source, frame.stamp)
            info.header = message.header
            self._infos.publish(info)
        self.images.publish(message)

    def _hear(self, tracks: Any, _: int | None) -> None:
        if stamp_of(tracks.header) == self.awaited:
            self.awaited = None
            self._answered()

    def _hear_positions(self, located: Any, _: int | None) -> None:
        self._located = stamp_of(located.header)
        self._answered()
