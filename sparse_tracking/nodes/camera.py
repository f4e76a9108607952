"""What the tracker and the detector share: a lifecycle, a camera's frames and diagnostics."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CompressedImage
from sensor_msgs.msg import Image as ImageMessage

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image
from sparse_tracking.nodes import lockstep
from sparse_tracking.nodes.following import Follower, Quality
from sparse_tracking.nodes.health import Health, explain_silence
from sparse_tracking.nodes.images import bridge_for, to_array
from sparse_tracking.nodes.logs import Warnings
from sparse_tracking.settings import Settings, setting
from sparse_tracking.sources.encodings import stamp_of
from sparse_tracking.sources.frame import SECOND

_SUCCESS, _FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE
_RESULT_DEPTH = 10


@dataclasses.dataclass(frozen=True)
class CameraSettings(Settings):
    """How a node starts, and how it takes frames."""

    autostart: bool = setting(
        True, "Configure and activate at once. When off, a lifecycle manager does that."
    )
    transport: str = setting(
        "raw",
        "`compressed` reads `sensor_msgs/CompressedImage` from `image/compressed`.",
        choices=("raw", "compressed"),
    )
    reliability: str = setting(
        "auto",
        "Of the image subscription. `auto` follows the publisher.",
        choices=("auto", "reliable", "best_effort"),
    )
    lossless: bool = setting(
        False,
        "For replay: queue frames, and wait for the other node's result before each. "
        "When off, the newest frame is always taken.",
    )
    timeout: float = setting(
        3.0, "Seconds without a frame after which the node warns.", 0.1, 3600.0, live=True
    )


CameraSettingsT = TypeVar("CameraSettingsT", bound=CameraSettings)


class CameraNode(LifecycleNode, Generic[CameraSettingsT]):
    """A lifecycle node that turns each frame into one message, helped by another node's messages.

    A subclass sets `settings`, calls `start` and fills in the methods that raise
    `NotImplementedError`. Its callbacks are mutually exclusive, so any executor will do.

    Attributes:
        settings: The parameters' current values.
        active: Whether frames are being taken.
    """

    settings: CameraSettingsT

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.active = False
        self.health = Health()
        self.warnings = Warnings(self.get_logger())
        self._followers: list[Follower] = []
        self._lockstep: lockstep.Lockstep[Any, Any] | None = None
        self._refusal: InputError | None = None
        self._oversized = 0
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        # Simulated time stands still when a bag ends, which is when a warning is due.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0, self._report, clock=steady)
        self._search = self.create_timer(0.05, self._refresh, clock=steady)
        self._search.cancel()
        self._survive_invalid_transitions()

    def start(self) -> None:
        """Become active if the parameters say so, or raise `InputError` with the reason."""
        if self.settings.autostart:
            self.trigger_configure()
            if self._refusal is not None:
                raise self._refusal
            self.trigger_activate()

    def prepare(self) -> None:
        """Load and compile what is needed, and forget any earlier frames."""
        raise NotImplementedError

    def connect(self) -> None:
        """Subscribe to everything but the camera, with `follow` and `follow_peer`."""
        raise NotImplementedError

    def hear(self, message: Any) -> None:
        """Take a message of the other node."""
        raise NotImplementedError

    def process(self, header: Any, image: Image) -> None:
        """Publish the result for a frame."""
        raise NotImplementedError

    def figures(self) -> dict[str, object]:
        """Return the node's own part of the diagnostics."""
        raise NotImplementedError

    def create_result_publisher(self, kind: Any, topic: str) -> Any:
        """Return a reliable publisher. In replay, a node that joins late gets what it missed."""
        lossless = self.settings.lossless
        depth = lockstep.DEPTH if lossless else _RESULT_DEPTH
        return self.create_publisher(kind, topic, Quality(True, lossless).profile(depth))

    def follow(
        self, kind: Any, topic: str, callback: Callable[..., None], depth: int, **options: Any
    ) -> Follower:
        """Subscribe for as long as the node is active. The arguments are those of `Follower`."""
        self._followers.append(Follower(self, kind, topic, callback, depth, **options))
        return self._followers[-1]

    def follow_peer(self, kind: Any, topic: str, depth: int, most_bytes: int) -> None:
        """Pass the other node's messages to `hear`, but for those over `most_bytes`."""

        def receive(data: bytes, _: int | None) -> None:
            # Unpacking ten thousand boxes would hold up the frames for a third of a second.
            if len(data) > most_bytes:
                self._oversized += 1
                text = f"ignored {len(data)} bytes on {self._peer.name}: the limit is {most_bytes}"
                self.warnings.warn("oversized", text)
                return
            message = deserialize_message(data, kind)
            if self._lockstep is None:
                self.hear(message)
            else:
                self._lockstep.answers.append((stamp_of(message.header), message))
                self._advance(self._lockstep)

        lossless = self.settings.lossless
        self._lockstep = lockstep.Lockstep() if lossless else None
        depth = lockstep.DEPTH if lossless else depth
        self._peer = self.follow(kind, topic, receive, depth, backlog=lossless, raw=True)

    def on_configure(self, state: Any) -> Any:
        """Prepare, or stay unconfigured and say why."""
        try:
            bridge_for("mono8")  # Imports cv_bridge now, not while the first frame waits.
            self.prepare()
        except Exception as error:  # rclpy would swallow it without a word.
            known = isinstance(error, InputError)
            self._refusal = InputError(str(error) if known else f"cannot configure: {error!r}")
            if not self.settings.autostart:
                self.get_logger().error(str(self._refusal))
            return _FAILURE
        return _SUCCESS

    def on_activate(self, state: Any) -> Any:
        """Subscribe."""
        self.connect()
        settings, topic = self.settings, "image"
        compressed = settings.transport == "compressed"
        if compressed and not (base := self.resolve_topic_name(topic)).endswith("/compressed"):
            topic = f"{base}/compressed"
        self._kind = CompressedImage if compressed else ImageMessage
        # A queue of one holds only the newest frame, so lag cannot build up.
        self._camera = self.follow(
            self._kind,
            topic,
            self._receive,
            lockstep.DEPTH if settings.lossless else 1,
            reliability=settings.reliability,
            backlog=settings.lossless,
        )
        self.active = True
        self.health.restart()
        self._search.reset()
        self.get_logger().info(f"active, reading {self._camera.name}")
        return _SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        """Unsubscribe. What has been learned is kept until the node is configured again."""
        self.active = False
        self._search.cancel()
        while self._followers:
            self._followers.pop().close()
        return _SUCCESS

    def on_shutdown(self, state: Any) -> Any:
        """Unsubscribe."""
        return self.on_deactivate(state)

    def _survive_invalid_transitions(self) -> None:
        """Make the service refuse an impossible transition, for which rclpy would raise."""
        service = self._service_change_state
        change = service.callback

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change(request, response)
            except RuntimeError as error:
                self.warnings.warn("transition", f"refused a transition: {error}")
                response.success = False
                return response

        service.callback = guarded

    def _receive(self, message: Any, number: int | None) -> None:
        stamp = stamp_of(message.header)
        # Each publisher counts for itself.
        self.health.note_arrival(stamp, number if len(self._camera.publishers) < 2 else 0)
        if self._lockstep is None:
            self._take(message)
            return
        self.health.counts["dropped"] += len(self._lockstep.frames) == lockstep.DEPTH
        self._lockstep.frames.append((stamp, message))
        self._advance(self._lockstep)

    def _advance(self, steps: lockstep.Lockstep[Any, Any]) -> None:
        for answer, frame in steps.ready():
            if answer is not None:
                self.hear(answer)
            if not self._take(frame):
                steps.expect_nothing()

    def _take(self, message: Any) -> bool:
        began = time.perf_counter()
        try:
            self.process(message.header, to_array(message))
        except InputError as error:
            self.health.counts["malformed"] += 1
            total = self.health.counts["malformed"]
            text = f"dropped a frame of {self._camera.name} ({total} so far): {error}"
            self.warnings.warn("malformed", text)
            return False
        stamp = stamp_of(message.header)
        age = (self.get_clock().now().nanoseconds - stamp) / SECOND if stamp else None
        self.health.note_update(time.perf_counter() - began, age)
        return True

    def _refresh(self) -> None:
        for follower in self._followers:
            follower.refresh()
        # Look often only while the first frames are at stake.
        settled = self._camera.publishers and (self._lockstep is None or self._peer.publishers)
        if settled:
            self._search.cancel()
        elif self._search.is_canceled():
            self._search.reset()

    def _report(self) -> None:
        figures, trouble = self.health.report()
        status = DiagnosticStatus(name=self.get_fully_qualified_name().lstrip("/"))
        values: dict[str, object] = dict(figures)
        if self.active:
            self._refresh()
            trouble = self._silence() or (trouble and f"{self._camera.name}: {trouble}")
            if trouble and not trouble.endswith("malformed"):  # Those have been logged.
                self.warnings.warn("stream", trouble)
            status.hardware_id, status.message = self._camera.name, trouble or "ok"
            quality = self._camera.quality
            values["reliability"] = "reliable" if quality and quality.reliable else "best_effort"
            values.update({"oversized messages": self._oversized, **self.figures()})
        else:
            status.message = "not active"
        status.level = DiagnosticStatus.OK if status.message == "ok" else DiagnosticStatus.WARN
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def _silence(self) -> str:
        if self.health.silence < self.settings.timeout:
            return ""
        if self._lockstep is not None and self._lockstep.frames:
            return f"lossless replay is waiting for {self._peer.name}; is that node lossless too?"
        camera = self._camera
        topics = [
            (name, kinds)
            for name, kinds in self.get_topic_names_and_types()
            if not name.endswith("/debug_image") and self.count_publishers(name)
        ]
        kind = f"sensor_msgs/msg/{self._kind.__name__}"
        reliable = bool(camera.quality and camera.quality.reliable)
        cause = explain_silence(kind, reliable, camera.publishers, topics)
        return f"no frames on {camera.name} for {self.health.silence:.0f} s: {cause}"
