"""The scheduler shares a frame's limited tracker steps among the tracks that need one."""

import heapq
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

JobT = TypeVar("JobT")

_SAVINGS = 0.1  # Seconds' worth of unspent steps that are kept for a burst. Tuned on traffic.
_WORRY_FRAMES = 30  # Frames for which a shortage of steps stays in `trouble`. Chosen.
_NEGLECT = 0.3  # A track that waits so many seconds for a step causes a warning. Chosen.


class Scheduler(Generic[JobT]):
    """Gives steps to the most urgent jobs until the frame's allowance or its time is spent.

    Attributes:
        unserved: How many jobs had work left at the end of the last frame.
    """

    def __init__(self) -> None:
        self._steps, self._deadline = 0.0, math.inf
        self._frames_since_neglect = _WORRY_FRAMES
        self._cause, self._idle = "", True
        self.unserved = 0

    @property
    def trouble(self) -> str:
        """Why tracks have lately gone long without a step; empty if none has."""
        return self._cause if self._frames_since_neglect < _WORRY_FRAMES else ""

    def open(self, rate: float, period: float, deadline: float | None) -> None:
        """Begin a frame of `period` seconds. Only a `deadline` makes the outcome depend on time."""
        self._steps = min(self._steps + rate * period, rate * max(period, _SAVINGS))
        self._deadline = math.inf if deadline is None else deadline
        self._frames_since_neglect, self._idle = self._frames_since_neglect + 1, True

    def prolong(self, deadline: float) -> None:
        """Give the frame's remaining steps a later deadline."""
        self._deadline = deadline

    def serve(
        self, jobs: Iterable[JobT], urgency: Callable[[JobT], float | None]
    ) -> Iterator[JobT]:
        """Yield a job for each step, which the caller takes before it asks for the next.

        Args:
            jobs: Of equally urgent ones, the earlier goes first.
            urgency: Higher goes first; None for a job that is done. An infinite one is always
                served, and is not charged.
        """
        queue = [
            (-need, n, job) for n, job in enumerate(jobs) if (need := urgency(job)) is not None
        ]
        heapq.heapify(queue)
        while queue and (queue[0][0] == -math.inf or self._has_step()):
            need, order, job = heapq.heappop(queue)
            if need != -math.inf:
                self._steps, self._idle = self._steps - 1, False
            yield job
            if (left := urgency(job)) is not None:
                heapq.heappush(queue, (-left, order, job))

    def close(self, lags: list[float]) -> None:
        """End a frame whose unserved jobs have waited for these many seconds."""
        self.unserved = len(lags)
        if max(lags, default=0.0) > _NEGLECT:
            limit = "keeper.step_rate" if self._steps < 1 else "the time between frames"
            self._frames_since_neglect = 0
            self._cause = (
                f"there is more work than {limit} allows, "
                "so some tracks come from their Kalman filter"
            )

    def _has_step(self) -> bool:
        # One step a frame is taken however late it is, or a slow machine would start no tracker.
        return self._steps >= 1 and (self._idle or time.perf_counter() < self._deadline)
