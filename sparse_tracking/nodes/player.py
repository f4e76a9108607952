"""`player_node`: publishes recorded footage or a live stream as a ROS camera would."""

import concurrent.futures
import dataclasses
import itertools
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import CameraInfo
from sensor_msgs.msg import Image as ImageMessage
from std_msgs.msg import Header

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.addresses import is_address
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.io.sources.frame import Source
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.nodes import lockstep, parameters
from sparse_tracking.nodes.calibrations import camera_info_of
from sparse_tracking.nodes.following import Follower, Quality
from sparse_tracking.nodes.images import to_message
from sparse_tracking.nodes.locator_settings import names_in
from sparse_tracking.nodes.logs import QUIET_SECONDS
from sparse_tracking.nodes.relay import Relay
from sparse_tracking.scene.source import open_scene
from sparse_tracking.settings import Settings, setting

_KEPT_FRAMES = 4
_SETTLING_SECONDS = 0.5


@dataclasses.dataclass(frozen=True, kw_only=True)
class PlayerSettings(Settings):
    """The parameters of `player_node`."""

    source: str = setting(
        "",
        "A video, a folder of pictures, a sequence folder, a bag, an RTSP or HTTP address or "
        "`/dev/video0`. `$NAME` takes it from that environment variable, which keeps a password "
        "out of `ps`. Empty for the demo's scene.",
    )
    certificate: str = setting(
        "", "A PEM file to trust for `https://` and `rtsps://`: the camera's own, or its signer's."
    )
    topic: str = setting("", "A bag's image topic, where it has several.")
    relay: str = setting(
        "",
        "With `bag_time`, more topics of a bag to publish under their own names, such as ranges "
        "and further cameras, with commas. Its TF is published anyway.",
    )
    start: float = setting(0.0, "Begin this many seconds after the first frame.", 0.0, 1e9)
    end: float = setting(
        0.0, "Stop this many seconds after the first frame; 0 for never.", 0.0, 1e9
    )
    fps: float = setting(
        0.0, "Frames a second of pictures, or to correct a video's; 0 for their own.", 0.0, 1e4
    )
    needs_times: bool = setting(
        False, "Refuse pictures whose rate is not known, as dwell times and speeds would be wrong."
    )
    rate: float = setting(
        1.0,
        "The speed of a recording, where 1 is as recorded and 0 is as fast as possible.",
        0.0,
        1e3,
        live=True,
    )
    loop: bool = setting(False, "Start again at the end, where the node would exit.", live=True)
    bag_time: bool = setting(
        False, "Keep the recorded stamps and publish them on `/clock`. When off, stamp with now."
    )
    lossless: bool = setting(False, "Wait for each frame's `tracks` before the next frame.")
    reliability: str = setting(
        "reliable",
        "Of the image publisher. Lossless replay is always reliable.",
        choices=("reliable", "best_effort"),
    )
    subscribers: int = setting(1, "How many subscribers the first frame waits for.", 0, 100)
    frame_id: str = setting("", "The images' coordinate frame. Empty for the recorded one.")


class _ClosedError(Exception):
    """The node is being destroyed."""


class PlayerNode(Node):
    """Gives `image`, and any `camera_info`, from a thread of its own. `options` are rclpy's.

    Attributes:
        finished: Gets the number of frames published at the end, or the error that stopped it.

    Raises:
        InputError: A parameter or the source is unusable.
    """

    def __init__(self, name: str = "player_node", **options: Any) -> None:
        super().__init__(name, **options)
        self.finished: concurrent.futures.Future[int] = concurrent.futures.Future()
        self._changed = threading.Condition()
        self._closed = False
        self._awaited: int | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.settings = settings = parameters.adopt(self, PlayerSettings(), self._change)
        self._source = _open(settings)
        if settings.needs_times and not self._source.timed:
            raise InputError(f"{self._source.path}: nothing states the rate of its frames; set fps")
        quality = Quality(
            settings.lossless or settings.reliability == "reliable", settings.lossless
        )
        self._images = self.create_publisher(ImageMessage, "image", quality.profile(_KEPT_FRAMES))
        self._info = camera_info_of(self._source)
        if self._info is not None:
            latched = Quality(reliable=True, latched=True).profile(1)
            self._infos = self.create_publisher(CameraInfo, "camera_info", latched)
        self._clocks = settings.bag_time and self.create_publisher(ClockMessage, "/clock", 1)
        relayed = names_in(settings.relay)
        if relayed and not (settings.bag_time and self._source.topic):
            raise InputError("relay needs a bag, and bag_time")
        self._relay = (
            settings.bag_time and self._source.topic and Relay(self, self._source, relayed)
        )
        if settings.lossless:
            tracks = Follower(
                self, msg.TrackArray, "tracks", self._answered, lockstep.DEPTH, backlog=True
            )
            self.create_timer(0.2, tracks.refresh, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._thread.start()

    def destroy_node(self) -> None:
        """Stop playing."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        if self._thread.ident:  # From Kilted on, rclpy also destroys a node that failed to start.
            self._source.close()
            self._thread.join()
        super().destroy_node()

    def _change(self, settings: PlayerSettings) -> None:
        self.settings = settings

    def _answered(self, tracks: Any, _: int | None) -> None:
        with self._changed:
            if stamp_of(tracks.header) == self._awaited:
                self._awaited = None
                self._changed.notify()

    def _run(self) -> None:
        try:
            self._meet_subscribers()
            count = self._play()
            while self.settings.loop and not self._source.live:
                count += self._play()
            self._await_tracks()
            self._images.wait_for_all_acked(Duration(seconds=1))
            self.get_logger().info(f"published {count} frames")
            self.finished.set_result(count)
        except _ClosedError:
            self.finished.cancel()
        except Exception as error:
            self.finished.set_exception(error)

    def _meet_subscribers(self) -> None:
        wanted, images = self.settings.subscribers, self._images
        what = f"{wanted} subscriber(s) to {images.topic_name}"
        self._wait(lambda: images.get_subscription_count() >= wanted, what)
        if wanted and not self.settings.lossless:
            self._sleep(_SETTLING_SECONDS)  # They have yet to discover us in turn.

    def _play(self) -> int:
        frame_id = self.settings.frame_id or self._source.frame_id
        due, last, count = time.monotonic(), None, 0
        if self._relay:
            self._relay.rewind()
        for frame in self._source:
            message = to_message(frame.image, Header(frame_id=frame_id))
            self._await_tracks()
            step = 0 if last is None else (frame.stamp - last) / SECOND
            if not self._source.live and (rate := self.settings.rate):
                # A camera that falls behind sends no burst to catch up.
                due += (step if step > 0 else 1 / self._source.rate) / rate
                due = max(due, time.monotonic() - 0.005)
            self._sleep(due - time.monotonic())
            stamp = Time(nanoseconds=frame.stamp) if self._clocks else self.get_clock().now()
            message.header.stamp = stamp.to_msg()
            if self._clocks:
                self._clocks.publish(ClockMessage(clock=message.header.stamp))
            if self._relay:
                self._relay.publish_until(frame)
            self._awaited = stamp.nanoseconds if self.settings.lossless else None
            if self._info is not None:
                self._info = camera_info_of(self._source, frame.stamp)
                self._info.header = message.header
                self._infos.publish(self._info)
            self._images.publish(message)
            last, count = frame.stamp, count + 1
        return count

    def _await_tracks(self) -> None:
        self._wait(lambda: self._awaited is None, self.resolve_topic_name("tracks"))

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        for turn in itertools.count(1):
            if self._sleep(0.05, condition):
                return
            if turn % round(QUIET_SECONDS / 0.05) == 0:
                self.get_logger().info(f"waiting for {what}")

    def _sleep(self, seconds: float, condition: Callable[[], bool] = bool) -> bool:
        with self._changed:
            met = self._changed.wait_for(lambda: self._closed or condition(), max(seconds, 0))
        if self._closed:
            raise _ClosedError
        return met


def _open(settings: PlayerSettings) -> Source:
    name, end, fps = settings.source, settings.end or None, settings.fps or None
    if name.startswith("$") and name[1:].isidentifier():
        if not os.environ.get(name[1:]):
            raise InputError(f"source is {name}, but that environment variable is not set")
        name = os.environ[name[1:]]
    if not name:
        if settings.topic:
            raise InputError(f"topic {settings.topic} is for bags; set source too")
        return open_scene(settings.start, end, fps)
    path = name if is_address(name) else Path(name).expanduser()
    return open_source(
        path,
        settings.topic or None,
        settings.start,
        end,
        rate=fps,
        certificate=settings.certificate,
    )
