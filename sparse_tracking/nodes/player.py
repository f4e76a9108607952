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

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage
from std_msgs.msg import Header

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.addresses import is_address
from sparse_tracking.io.sources.frame import Frame, Source
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.io.sources.readings import Readings
from sparse_tracking.nodes import parameters
from sparse_tracking.nodes.images import to_message
from sparse_tracking.nodes.locator_settings import names_in
from sparse_tracking.nodes.logs import QUIET_SECONDS
from sparse_tracking.nodes.played_camera import PlayedCamera
from sparse_tracking.nodes.relay import Relay
from sparse_tracking.scene.source import open_scene
from sparse_tracking.settings import Settings, setting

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
    topic: str = setting(
        "", "A bag's image topic, where it has several; with `cameras`, that of each, with commas."
    )
    cameras: str = setting(
        "",
        "The namespaces of several cameras that are played in step, each with its `image`, "
        "`camera_info` and `tracks`. Empty for one, in the node's own.",
    )
    relay: str = setting(
        "",
        "With `bag_time`, more topics of a bag to publish under their own names, with commas. Its "
        "TF, other cameras and range sensors are published anyway.",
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
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.settings = settings = parameters.adopt(self, PlayerSettings(), self._change)
        namespaces = names_in(settings.cameras) or [""]
        sources = _open(settings, len(namespaces))
        self._source, self._frames = sources[0], Readings(sources)
        if settings.needs_times and not self._source.timed:
            raise InputError(f"{self._source.path}: nothing states the rate of its frames; set fps")
        self._cameras = {
            source.topic: PlayedCamera(self, source, namespace, self._wake)
            for source, namespace in zip(sources, namespaces, strict=True)
        }
        self._clocks = settings.bag_time and self.create_publisher(ClockMessage, "/clock", 1)
        relayed = names_in(settings.relay)
        if relayed and not (settings.bag_time and self._source.topic):
            raise InputError("relay needs a bag, and bag_time")
        taken = {topic for camera in self._cameras.values() for topic in camera.topics}
        self._relay = (
            settings.bag_time and self._source.topic and Relay(self, sources, relayed, taken)
        )
        self._thread.start()

    def destroy_node(self) -> None:
        """Stop playing."""
        self._closed = True
        self._wake()
        if self._thread.ident:  # From Kilted on, rclpy also destroys a node that failed to start.
            self._source.close()
            self._thread.join()
        super().destroy_node()

    def _change(self, settings: PlayerSettings) -> None:
        self.settings = settings

    def _wake(self) -> None:
        with self._changed:
            self._changed.notify()

    def _run(self) -> None:
        try:
            for camera in self._cameras.values():
                self._meet_subscribers(camera.images)
            count = self._play()
            while self.settings.loop and not self._source.live:
                count += self._play()
            for camera in self._cameras.values():
                self._await_tracks(camera)
                # The locator may still be waiting for a scan or a transform that will not come.
                self._wait(camera.is_located, "the last frame's positions")
            relayed = self._relay.publishers if self._relay else []
            for publisher in (*(camera.images for camera in self._cameras.values()), *relayed):
                publisher.wait_for_all_acked(Duration(seconds=1))
            self.get_logger().info(f"published {count} frames")
            self.finished.set_result(count)
        except _ClosedError:
            self.finished.cancel()
        except Exception as error:
            self.finished.set_exception(error)

    def _meet_subscribers(self, images: Any) -> None:
        wanted = self.settings.subscribers
        what = f"{wanted} subscriber(s) to {images.topic_name}"
        self._wait(lambda: images.get_subscription_count() >= wanted, what)
        if wanted and not self.settings.lossless:
            self._sleep(_SETTLING_SECONDS)  # They have yet to discover us in turn.

    def _play(self) -> int:
        due, count = time.monotonic(), 0
        last: Frame | None = None
        if self._relay:
            self._relay.rewind()
        for frame in self._frames.frames():
            source = frame.source or self._source
            camera = self._cameras[source.topic]
            frame_id = self.settings.frame_id or source.frame_id
            message = to_message(frame.image, Header(frame_id=frame_id))
            self._await_tracks(camera)
            if not self._source.live and (rate := self.settings.rate):
                # A camera that falls behind sends no burst to catch up.
                due += _seconds_between(last, frame, 1 / source.rate) / rate
                due = max(due, time.monotonic() - 0.005)
            self._sleep(due - time.monotonic())
            stamp = Time(nanoseconds=frame.stamp) if self._clocks else self.get_clock().now()
            message.header.stamp = stamp.to_msg()
            if self._clocks:
                self._clocks.publish(ClockMessage(clock=message.header.stamp))
            if self._relay:
                self._relay.publish_until(frame)
            camera.publish(frame, message)
            last, count = frame, count + 1
        return count

    def _await_tracks(self, camera: PlayedCamera) -> None:
        self._wait(lambda: camera.awaited is None, camera.tracks)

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


def _seconds_between(last: Frame | None, frame: Frame, period: float) -> float:
    """Return the pause before a frame: a `period` where one camera's stamps do not tell."""
    if last is None or (last.source is frame.source and frame.stamp <= last.stamp):
        return period
    step = (frame.stamp - last.stamp) / SECOND
    # Two cameras may be on different clocks, so their frames are never further apart than that.
    return step if last.source is frame.source else min(max(step, 0.0), period)


def _open(settings: PlayerSettings, cameras: int) -> list[Source]:
    topics = names_in(settings.topic)
    if len({topic.strip("/") for topic in topics} or [""]) != cameras:
        raise InputError(
            f"topic names {len(topics)} image topic(s), for {cameras} camera(s); give each camera "
            "a namespace in cameras, and a topic of its own"
        )
    if cameras > 1 and settings.frame_id:
        raise InputError("several cameras keep their recorded frames; leave frame_id empty")
    name, end, fps = settings.source, settings.end or None, settings.fps or None
    if name.startswith("$") and name[1:].isidentifier():
        if not os.environ.get(name[1:]):
            raise InputError(f"source is {name}, but that environment variable is not set")
        name = os.environ[name[1:]]
    if not name:
        if settings.topic:
            raise InputError(f"topic {settings.topic} is for bags; set source too")
        return [open_scene(settings.start, end, fps)]
    path = name if is_address(name) else Path(name).expanduser()
    return [
        open_source(path, topic, settings.start, end, rate=fps, certificate=settings.certificate)
        for topic in topics or [""]
    ]
