"""`Clock`: the one place where stamps are judged, for the tracker, the filter and the counter."""

import collections
import enum
import math
import statistics

SECOND = 1_000_000_000
"""In the nanoseconds that stamps count."""
DEFAULT_RATE = 30.0
"""Frames a second that tracking in pixels assumes of footage that does not say."""
SHORTEST_PERIOD, LONGEST_PERIOD = SECOND // 1000, 2 * SECOND
"""Those of the cameras that are believed. Chosen."""
LONGEST_GAP = 3600 * SECOND
"""A longer step is taken for a clock that was set. Chosen."""

_REMEMBERED = 16  # The steps from which the usual period is told. Chosen.
_EXACT = 0.05  # The share of a period by which the steps of a good clock differ. Chosen.
_BUNCHED = 0.25  # A step under this share of the period is that of a frame that waited. Chosen.
_JITTER_GAIN = 0.2  # The share of a jittery stamp's offset that is believed. Chosen.
_SLIP = SECOND // 2  # A stamp that is further from its due time has not merely jittered.
_UNITS = "an integer stamp is in nanoseconds, and a float in seconds"


class Interval(enum.Enum):
    """What lay between a frame and the one before."""

    USUAL = enum.auto()
    GAP = enum.auto()
    """Over a second and three periods, in which frames were lost."""
    RESTART = enum.auto()
    """The footage has looped, or the clock was set back."""
    CORRECTION = enum.auto()
    """A long step that was believed has proved false, and so have the speeds since."""


class Clock:
    """Turns one camera's stamps into a time that never falls, and that mends their faults.

    A long step is believed at first. Once the stamps have taken one back, by a bunch of frames or
    by stepping back, the next of its kind counts as one period until it proves to be real.

    Args:
        period: The seconds from frame to frame where stamps do not say.

    Attributes:
        time: In nanoseconds. It is the stamp for as long as the stamps are good.
        step: The nanoseconds since the frame before.
        period: The usual step.
        interval: What that step was.
        assumed: Whether the stamps have so far told nothing, so that `period` is the given one.
        notes: What was wrong with the stamps, and what was done; one text for each kind.
    """

    def __init__(self, period: float = 1 / DEFAULT_RATE) -> None:
        self.time, self.step, self.period = 0, 0, round(period * SECOND)
        self.interval, self.assumed = Interval.USUAL, False
        self.notes: dict[str, str] = {}
        self._last: tuple[int, int | None] | None = None
        self._steps = collections.deque[int](maxlen=_REMEMBERED)
        self._exact = True
        self._lead = 0  # By how much the stamps are ahead of `time`, since they last agreed.
        self._stall = 0  # What a bunch of frames may yet take back of the last long step.
        self._bunch = 0  # The frames of that step and its bunch so far.
        self._slip = 0  # By how much the stamps are known to slip.

    def advance(self, stamp: int, recorded: int | None = None) -> None:
        """Take the next frame's stamp, and its time of recording if it is from a bag."""
        last, self._last = self._last, (stamp, recorded)
        if last is None:
            self.time = stamp
            return
        before, self.interval = self.step, Interval.USUAL
        by_recorder = None if recorded is None or last[1] is None else recorded - last[1]
        self.step = self._judged(stamp - last[0], by_recorder)
        self.time += self.step
        if self.step > max(SECOND, 3 * self.period) and 0 < before <= LONGEST_PERIOD:
            self.interval = Interval.GAP
        elif min(self.step, before) > LONGEST_PERIOD:
            self._note("slow", f"step by {self.step / SECOND:.3g} s, too long for speeds; {_UNITS}")

    def _judged(self, raw: int, by_recorder: int | None) -> int:
        """Return the nanoseconds that a step of the stamps stands for."""
        period, off = self.period, raw - self.period
        steady = by_recorder is not None and period / 2 < by_recorder < 2 * period
        if -LONGEST_PERIOD < raw < -_SLIP or (self._slip and abs(off - self._slip) < period / 2):
            self._slip = abs(off)
            return self._mended("slip", f"slip by {self._slip / SECOND:.2g} s and back")
        if raw <= -LONGEST_PERIOD or (raw < -period and self._exact):
            self.interval, self._lead, self._stall = Interval.RESTART, 0, 0
            return self._mended("back", "went back, as in a loop or when a clock is set")
        if raw > LONGEST_GAP or (steady and off > _SLIP and not self.assumed and self._steps):
            return self._mended("set", "jumped ahead with no frame missing, as when a clock is set")
        if self._has_waited(raw):
            self._stall, self._lead = self._stall + off, max(self._lead + off, 0)
            # A stall and its bunch are remembered as one step, their mean.
            self._bunch += 1
            self._remember((self._steps.pop() * (self._bunch - 1) + max(raw, 0)) // self._bunch)
            return self._mended("bunch", "come in bunches after a stall")
        if raw < SHORTEST_PERIOD:
            self.assumed = not self._steps
            if self.assumed and self.step:
                return self._mended("still", f"step by under 1 ms ({_UNITS})")
            return period
        self.assumed, self._stall, self._bunch = False, 0, 0
        if raw <= LONGEST_PERIOD:
            self._stall, self._bunch = off * bool(self._steps), 1
            self._remember(raw)
        return self._smoothed(raw)

    def _has_waited(self, raw: int) -> bool:
        """Say whether a step is that of a frame which a stall has held up."""
        if self._stall > self.period / 2 and raw < _BUNCHED * self.period:
            return True
        # Where most frames come in bunches, the usual step is no guide, but the stalls recur.
        steps = self._steps
        stall = min(steps[-1], sorted(steps)[-3]) if self._bunch and len(steps) > 2 else 0
        return SHORTEST_PERIOD <= raw < _BUNCHED**2 * stall

    def _smoothed(self, raw: int) -> int:
        """Return a plausible step as it is, or else free of a stall and of jitter."""
        period, lead = self.period, self._lead + raw
        step = max(lead, SHORTEST_PERIOD)
        if "bunch" in self.notes and self._lead < period / 2 < self._stall:
            step = period  # If no bunch follows, the next frame makes up for it.
        elif not self._exact and lead < _SLIP + period:
            due = max(int(lead / period + 0.3), 1) * period
            step = max(due + round(_JITTER_GAIN * (lead - due)), SHORTEST_PERIOD)
            if abs(raw - step) > _BUNCHED * period:
                self._note("jitter", "jitter, and are smoothed")
        self._lead = lead - step
        return step

    def _remember(self, raw: int) -> None:
        """Bring the usual period up to date with a step."""
        steps = self._steps
        steps.append(max(raw, SHORTEST_PERIOD))
        usual = statistics.median_low(steps)
        # A good clock's steps are whole numbers of periods, as frames may have been dropped.
        if max(steps) - min(steps) <= _EXACT * min(steps):
            self._exact, self.period = True, usual
            return
        whole = max(
            len([s for s in steps if abs(math.remainder(s, base)) <= _EXACT * base < s])
            for base in (usual, min(steps))
        )
        self._exact = len(steps) < _REMEMBERED / 2 or whole > 0.45 * len(steps)
        single = [step for step in steps if step < 1.8 * usual]
        self.period = usual if self._exact else sum(single) // len(single)

    def _mended(self, kind: str, fault: str) -> int:
        if kind in ("slip", "bunch") and kind not in self.notes and "set" not in self.notes:
            self.interval = Interval.CORRECTION
        self._note(kind, f"{fault}; such a step counts as {self.period / SECOND:.3g} s")
        return self.period

    def _note(self, kind: str, text: str) -> None:
        self.notes.setdefault(kind, f"the stamps {text}")
