"""What the tracker and the detector share: a lifecycle, a camera's frames and diagnostics."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from rclpy.clock import Clock, ClockType
from rclpy.serialization import deserialize_message

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes import lockstep
from sparse_tracking.nodes.camera_settings import CameraSettings
from sparse_tracking.nodes.following import Follower, Quality
from sparse_tracking.nodes.health import Health
from sparse_tracking.nodes.images import bridge_for
from sparse_tracking.nodes.intake import Intake, Shot, message_type
from sparse_tracking.nodes.managed import SUCCESS, ManagedNode
from sparse_tracking.nodes.turns import InStep, InTime, ReplaySchedule

_RESULT_DEPTH = 10

CameraSettingsT = TypeVar("CameraSettingsT", bound=CameraSettings)


class CameraNode(ManagedNode, Generic[CameraSettingsT]):
    """A lifecycle node that turns each frame into one message, helped by another node's messages.

    A subclass sets `settings`, calls `start` and fills in the methods that raise
    `NotImplementedError`. Its callbacks are mutually exclusive, so any executor will do.

    Attributes:
        settings: The parameters' current values.
        active: Whether frames are being taken.
        index: The number of the frame at hand, from 0 when the node became active.
        peers: The subscriptions to the other nodes' answers, by topic.
        fault: Why the node's results are not to be trusted; empty if they are.
    """

    settings: CameraSettingsT

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.active, self.index, self.fault = False, -1, ""
        self.health = Health()
        self._followers: list[Follower] = []
        self.peers: dict[str, Follower] = {}
        self._turns: InStep[Shot] | InTime[Shot] = InStep()
        self._oversized = 0
        # Simulated time stands still when a bag ends, which is when a warning is due.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0, self._report, clock=steady)
        self._search = self.create_timer(0.05, self._refresh, clock=steady)
        self._search.cancel()
        self._alarm = self.create_timer(1.0, self._advance, clock=steady)
        self._alarm.cancel()

    def prepare(self) -> None:
        """Load and compile what is needed, and forget any earlier frames."""
        raise NotImplementedError

    def connect(self) -> None:
        """Subscribe to everything but the camera, with `follow` and `follow_peer`."""
        raise NotImplementedError

    def process(self, header: Any, image: Image) -> None:
        """Publish the result for a frame."""
        raise NotImplementedError

    def diagnose(self) -> tuple[dict[str, object], str]:
        """Return the node's own figures, and what is wrong with its work, if anything."""
        raise NotImplementedError

    def patience(self) -> float:
        """Return the seconds for which a live frame waits for the other nodes' answers to it."""
        return 0.0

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

    def follow_peer(
        self,
        kind: Any,
        topic: str,
        hear: Callable[[Any], None],
        depth: int,
        most_bytes: int,
        schedule: ReplaySchedule | None = ReplaySchedule(),  # noqa: B008
    ) -> None:
        """Pass another node's answers to frames on to `hear`, but for those over `most_bytes`.

        Lossless replay waits for them by the `schedule`, if there is one.
        """

        def receive(data: bytes, _: int | None) -> None:
            # Unpacking ten thousand boxes would hold up the frames for a third of a second.
            if len(data) > most_bytes:
                self._oversized += 1
                name = self.peers[topic].name
                text = f"ignored {len(data)} bytes on {name}: the limit is {most_bytes}"
                self.warnings.warn("oversized", text)
                return
            message = deserialize_message(data, kind)
            answer = functools.partial(hear, message)
            self._turns.add_answer(topic, stamp_of(message.header), answer)
            self._advance()

        in_step = False
        if isinstance(self._turns, InStep) and schedule is not None:
            self._turns.expect(topic, schedule)
            in_step, depth = True, lockstep.DEPTH
        self.peers[topic] = self.follow(kind, topic, receive, depth, backlog=in_step, raw=True)

    @property
    def image_topic(self) -> str:
        """The camera's, after remapping."""
        return self._intake.camera.name

    def age_of(self, header: Any) -> float | None:
        """Return the seconds since a frame's stamp, by the node's clock; None if it has none."""
        stamp = stamp_of(header)
        return (self.get_clock().now().nanoseconds - stamp) / SECOND if stamp else None

    def configure(self) -> None:
        """Check the transport, and prepare."""
        bridge_for("mono8")  # Imports cv_bridge now, not while the first frame waits.
        message_type(self.settings.transport)
        self.prepare()

    def on_activate(self, state: Any) -> Any:
        """Subscribe."""
        self._turns = InStep() if self.settings.lossless else InTime(self.patience, self._speakers)
        self.connect()
        self._intake = Intake(self, self.settings, self.health, self._receive, self._refuse)
        self.active, self.index = True, -1
        self.health.restart()
        self._search.reset()
        self.get_logger().info(f"active, reading {self._intake.camera.name}")
        return SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        """Unsubscribe. What has been learned is kept until the node is configured again."""
        if self.active:
            self._intake.close()
        self.active = False
        self._search.cancel()
        self._alarm.cancel()
        self.peers.clear()
        while self._followers:
            self._followers.pop().close()
        return SUCCESS

    def destroy_node(self) -> None:
        """Leave the camera's subscription to any other node of this process."""
        if getattr(self, "active", False):  # From Kilted on, also one that failed to start.
            self.on_deactivate(None)
        super().destroy_node()

    def _speakers(self) -> list[str]:
        return [topic for topic, peer in self.peers.items() if peer.publishers]

    def _receive(self, shot: Shot) -> None:
        self.health.counts["dropped"] += self._turns.add_frame(stamp_of(shot.header), shot)
        self._advance()

    def _advance(self) -> None:
        """Take the frames that are due, and set the alarm for the next."""
        for shot in self._turns.due():
            self._take(shot)
        if math.isfinite(left := self._turns.deadline - time.monotonic()):
            self._alarm.timer_period_ns = max(round(left * SECOND), 1)
            self._alarm.reset()
        else:
            self._alarm.cancel()

    def _take(self, shot: Shot) -> None:
        began = time.perf_counter()
        self.index += 1
        try:
            self.process(shot.header, shot.image())
        except InputError as error:
            self._turns.expect_nothing()
            self._refuse(error)
            return
        self.health.note_update(time.perf_counter() - began, self.age_of(shot.header))

    def _refuse(self, error: InputError) -> None:
        self.health.counts["malformed"] += 1
        name, total = self._intake.camera.name, self.health.counts["malformed"]
        self.warnings.warn("malformed", f"dropped a frame of {name} ({total} so far): {error}")

    def _refresh(self) -> None:
        self._intake.refresh()
        for follower in self._followers:
            follower.refresh()
        # Look often only while the first frames are at stake.
        if self._intake.camera.publishers and all(f.quality for f in self.peers.values()):
            self._search.cancel()
        elif self._search.is_canceled():
            self._search.reset()

    def _report(self) -> None:
        figures, trouble = self.health.report(fragile=self.active and self._intake.fragile)
        values: dict[str, object] = dict(figures)
        if self.active:
            self._refresh()
            name = self._intake.camera.name
            own_figures, own_trouble = self.diagnose()
            trouble = self._silence() or (trouble and f"{name}: {trouble}")
            if trouble and not trouble.endswith("malformed"):  # Those have been logged.
                self.warnings.warn("stream", trouble)
            if own_trouble:
                self.warnings.warn("work", own_trouble)
            troubles = filter(None, (trouble, self.fault, own_trouble, self._intake.flaw))
            if self.fault:
                self.warnings.warn("fault", self.fault)
            values["reliability"] = "reliable" if self._intake.reliable else "best_effort"
            values.update({"oversized messages": self._oversized, **own_figures})
            self.publish_status(
                ". Also: ".join(troubles) or "ok", values, name, failed=bool(self.fault)
            )
        else:
            self.publish_status("not active", values)

    def _silence(self) -> str:
        if self.health.silence < self.settings.timeout:
            return ""
        if isinstance(self._turns, InStep) and (topics := self._turns.awaited):
            return (
                f"lossless replay is waiting for {self.peers[topics[0]].name}; is that node "
                "lossless too, with the same network, detect_every, detect_delay and detect_turn?"
            )
        name, cause = self._intake.camera.name, self._intake.explain_silence()
        return f"no frames on {name} for {self.health.silence:.0f} s: {cause}"
