"""What the nodes that read `tracks` share: their subscriptions, and reporting silence."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.nodes.following import Follower
from sparse_tracking.nodes.managed import SUCCESS, ManagedNode


class TrackConsumer(ManagedNode):
    """Its `settings` also have `lossless` and `timeout`. A subclass fills in `report`.

    Attributes:
        followers: Those of `tracks` and then of the other topics; none while it is not active.
        steady: A clock that runs whatever simulated time does.
    """

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.followers: list[Any] = []
        self.steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0, self.report, clock=self.steady)
        self.create_timer(0.2, self._refresh, clock=self.steady)

    def subscribe(
        self, take: Callable[[Any], None], depth: int, *others: Follower, topic: str = "tracks"
    ) -> None:
        """Hand each `TrackArray` to `take`, and keep the `others` too, until deactivated."""

        def receive(message: Any, _: int | None) -> None:
            self._heard = time.monotonic()
            take(message)

        self._heard, backlog = time.monotonic(), self.settings.lossless
        tracks = Follower(self, msg.TrackArray, topic, receive, depth, backlog=backlog)
        self.followers += [tracks, *others]
        self.get_logger().info(f"active, reading {tracks.name}")

    def on_deactivate(self, state: Any) -> Any:
        """Unsubscribe."""
        while self.followers:
            self.followers.pop().close()
        return SUCCESS

    def report(self) -> None:
        """Publish the diagnostics. It is called once a second."""
        raise NotImplementedError

    @property
    def silence(self) -> str:
        """Says that the tracks are overdue; empty if they are not."""
        seconds = time.monotonic() - self._heard
        if seconds <= self.settings.timeout:
            return ""
        return f"no tracks on {self.followers[0].name} for {seconds:.0f} s; is the tracker running?"

    def _refresh(self) -> None:
        for follower in self.followers:
            follower.refresh()
