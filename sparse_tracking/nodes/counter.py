"""`counter_node`: counts the tracks that cross lines and that enter and leave zones."""

import dataclasses
import math
import types
from typing import Any

from sensor_msgs.msg import CameraInfo

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs.track_messages import track_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes import lockstep, parameters
from sparse_tracking.nodes.consumer import TrackConsumer
from sparse_tracking.nodes.counter_settings import CounterSettings
from sparse_tracking.nodes.following import Follower, Quality
from sparse_tracking.nodes.managed import SUCCESS
from sparse_tracking.world.counting.counter import FRESH, TrafficCounter

_DEPTH = 100
"""Events come in bursts, and none may be lost."""
_LONGEST_LAG = 5 * SECOND
"""Of tracks behind `camera_info`; beyond it their stamps are of different clocks. Chosen."""


class CounterNode(TrackConsumer):
    """Takes `tracks`, and gives `count_events`. `options` are those of rclpy's `Node`.

    Raises:
        InputError: There is no line or zone, or one is malformed.
    """

    settings: CounterSettings

    def __init__(self, name: str = "counter_node", **options: Any) -> None:
        super().__init__(name, **options)
        self.settings = parameters.adopt(self, CounterSettings(), self._change)
        self._depth = lockstep.DEPTH if self.settings.lossless else _DEPTH
        quality = Quality(True, self.settings.lossless).profile(self._depth)
        self._events = self.create_publisher(msg.CountEvent, "count_events", quality)
        self._counter, self._misfit = TrafficCounter(), ""
        self._size: tuple[int, int] | None = None
        self.start()

    def configure(self) -> None:
        """Read the shapes, and count from zero."""
        self._counter = TrafficCounter(self.settings.lines, self.settings.zones)
        if not self._counter.counts:
            raise InputError("there is nothing to count at: set `lines` or `zones`")
        self._speeds: dict[int, Any] = {}
        self._placed = 0
        self._begun: dict[int, tuple[int, int]] = {}  # Each track's first stamp, and its age.
        self._resized: tuple[int, tuple[int, int]] | None = None
        self._size = None

    def _change(self, settings: CounterSettings) -> None:
        """Check new shapes as a whole, and count at them. A line that stays keeps its totals."""
        if (settings.lines, settings.zones) != (self.settings.lines, self.settings.zones):
            counter = TrafficCounter(settings.lines, settings.zones)
            if self._size:
                counter.check_in(self._size)
            for line in set(counter.lines) & set(self._counter.lines):
                counter.counts[line.name] = self._counter.counts[line.name]
            self._counter = counter
        self.settings = settings

    def on_activate(self, state: Any) -> Any:
        """Subscribe."""
        self._located = Follower(
            self, msg.LocatedTrackArray, "located_tracks", self._note_speeds, 1
        )
        info = Follower(self, CameraInfo, "camera_info", self._check_size, 1, backlog=True)
        self.subscribe(self._count, self._depth, self._located, info)
        return SUCCESS

    def _check_size(self, info: Any, _: int | None) -> None:
        size = info.height, info.width
        if self._size:  # A new size holds from the tracks of its own frame on, which come later.
            if all(size) and size != self._size:
                self._size, self._resized = size, (stamp_of(info.header), size)
            return
        try:
            if all(size):
                self._counter.check_in(size)
                self._size = size
            self._misfit = ""
        except InputError as error:
            self._misfit = str(error)
            self.warnings.warn("shapes", self._misfit)

    def _note_speeds(self, located: Any, _: int | None) -> None:
        self._placed, self._speeds = stamp_of(located.header), {}
        for track in located.tracks:
            velocity, variances = track.twist.twist.linear, track.twist.covariance
            self._speeds[track.id] = types.SimpleNamespace(
                speed=math.hypot(velocity.x, velocity.y),
                covariance={10: variances[0], 15: variances[7]},
            )

    def _count(self, message: Any) -> None:
        stamp, tracks, before, self._begun = stamp_of(message.header), [], self._begun, {}
        if self._resized and not 0 < self._resized[0] - stamp < _LONGEST_LAG:
            self._counter.check_in(self._resized[1])
            self._resized = None
        for track in message.tracks:
            first, age = before.get(track.id, (stamp, 0))
            self._begun[track.id] = first, _ = first if track.age >= age else stamp, track.age
            # An earlier speed is that of another vehicle, which had the id before a restart.
            fresh = first <= self._placed and abs(stamp - self._placed) <= FRESH * SECOND
            position = self._speeds.get(track.id) if fresh else None
            tracks.append(dataclasses.replace(track_of(track), position=position))
        events = self._counter.update(tracks, stamp)
        for place, event in enumerate(events):
            kind = event.name, event.event
            to_come = sum((later.name, later.event) == kind for later in events[place + 1 :])
            self._events.publish(
                msg.CountEvent(
                    header=message.header,
                    track_id=event.track_id,
                    label=event.label,
                    name=event.name,
                    event=event.event,
                    total=self._counter.total(*kind) - to_come,
                    speed=math.nan if event.speed is None else event.speed,
                    dwell=math.nan if event.dwell is None else event.dwell,
                )
            )

    def report(self) -> None:
        """Publish the totals, which outlast deactivation."""
        totals = {" ".join(key): count for key, count in self._counter.totals().items()}
        if self.followers:
            trouble = self._misfit or self.silence
            self.publish_status(trouble or "ok", totals, self.followers[0].name)
        else:
            self.publish_status("not active", totals)
