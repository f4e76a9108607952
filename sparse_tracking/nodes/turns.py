"""When a node takes up a frame, and which of the other nodes' answers it hears first."""

import collections
import math
import time
from collections.abc import Callable, Collection, Iterator
from typing import Generic, NamedTuple

from sparse_tracking.detection.schedule import USUAL_DELAY
from sparse_tracking.nodes.lockstep import DEPTH, FrameT, Lockstep

Hear = Callable[[], None]
"""Hands one answer to the node."""


class ReplaySchedule(NamedTuple):
    """In replay, every `every`th frame from the `first` is answered, `delay` frames later."""

    every: int = 1
    delay: int = USUAL_DELAY
    first: int = 0


class InStep(Generic[FrameT]):
    """Lossless replay: no frame is taken before every answer that its schedules give it.

    Attributes:
        deadline: Never: it waits for as long as it takes.
    """

    deadline = math.inf

    def __init__(self) -> None:
        self._frames: collections.deque[FrameT] = collections.deque(maxlen=DEPTH)
        self._steps: dict[str, Lockstep[None, Hear]] = {}

    @property
    def awaited(self) -> list[str]:
        """The topics that hold up the next frame."""
        return [topic for topic, steps in self._steps.items() if steps.blocked]

    def expect(self, topic: str, schedule: ReplaySchedule) -> None:
        """Wait for the answers on `topic`. Those on any other are heard as they come."""
        self._steps[topic] = Lockstep(*schedule)
        self._steps = dict(sorted(self._steps.items(), key=lambda item: -item[1].delay))

    def add_frame(self, stamp: int, frame: FrameT) -> bool:
        """Queue a frame, and say whether the oldest had to go for it."""
        full = len(self._frames) == DEPTH
        self._frames.append(frame)
        for steps in self._steps.values():
            steps.frames.append((stamp, None))
        return full

    def add_answer(self, topic: str, stamp: int, hear: Hear) -> None:
        """Keep an answer until it is due."""
        if topic in self._steps:
            self._steps[topic].answers.append((stamp, hear))
        else:
            hear()

    def due(self) -> Iterator[FrameT]:
        """Yield each frame whose turn has come, having heard its answers, the oldest first."""
        while self._frames and not self.awaited:
            answers = [next(steps.ready())[0] for steps in self._steps.values()]
            frame = self._frames.popleft()
            for hear in filter(None, answers):
                hear()
            yield frame

    def expect_nothing(self) -> None:
        """Do not wait for answers to the last frame: it was unusable."""
        for steps in self._steps.values():
            steps.expect_nothing()


class InTime(Generic[FrameT]):
    """Live: a frame is held until it or a later one is answered, or until its time is up.

    Args:
        patience: Returns the seconds for which a new frame may be held.
        speakers: Returns the topics that are worth waiting for.
    """

    def __init__(
        self, patience: Callable[[], float], speakers: Callable[[], Collection[str]]
    ) -> None:
        self._patience, self._speakers = patience, speakers
        self._held: collections.deque[tuple[float, int, FrameT, list[Hear]]] = collections.deque()
        self._answered: dict[str, int] = {}

    @property
    def deadline(self) -> float:
        """When the next frame is due at the latest, by `time.monotonic`."""
        return self._held[0][0] if self._held else math.inf

    def add_frame(self, stamp: int, frame: FrameT) -> bool:
        """Hold a frame. None is ever dropped here, since each is due in bounded time."""
        self._held.append((time.monotonic() + self._patience(), stamp, frame, []))
        return False

    def add_answer(self, topic: str, stamp: int, hear: Hear) -> None:
        """Keep an answer with its frame if that is held, or else hear it at once."""
        self._answered[topic] = stamp
        answers = next((answers for _, held, _, answers in self._held if held == stamp), None)
        if answers is None:
            hear()
        else:
            answers.append(hear)

    def due(self) -> Iterator[FrameT]:
        """Yield each frame whose turn has come, having heard its answers."""
        while self._held:
            deadline, stamp, frame, answers = self._held[0]
            silent = (self._answered.get(topic, -1) < stamp for topic in self._speakers())
            if time.monotonic() < deadline and len(self._held) < DEPTH and any(silent):
                return
            self._held.popleft()
            for hear in answers:
                hear()
            yield frame

    def expect_nothing(self) -> None:
        """Do nothing: no frame waits for the answer to an earlier one."""
