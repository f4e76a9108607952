"""The order of lossless replay: each frame waits for the other node's answer to an earlier one."""

import collections
from collections.abc import Iterator
from typing import Generic, TypeVar

FrameT = TypeVar("FrameT")
AnswerT = TypeVar("AnswerT")

DEPTH = 100
"""How many frames may wait, and how many answers beyond those that are not yet due."""


class Lockstep(Generic[FrameT, AnswerT]):
    """Queues of stamped frames and answers, which may arrive in any order.

    Args:
        every: One frame in so many is answered.
        delay: The answer to frame k is due just before frame k + `delay`.
        first: The first frame that is answered, which is less than `every`.

    Attributes:
        delay: As given.
        frames: Those that wait, with their stamps.
        answers: Those not yet used, with the stamps of their frames.
    """

    def __init__(self, every: int = 1, delay: int = 1, first: int = 0) -> None:
        self.frames: collections.deque[tuple[int, FrameT]] = collections.deque(maxlen=DEPTH)
        self.answers: collections.deque[tuple[int, AnswerT]]
        self.answers = collections.deque(maxlen=DEPTH + delay)
        self._every, self.delay, self._count = every, delay, -first
        self._unanswered: dict[int, int] = {}  # Stamps, by the count at which each falls due.

    @property
    def blocked(self) -> bool:
        """Whether the next frame is here, and the answer that it needs is not."""
        # The first answer shows that the other node has started: a player keeps few frames for it.
        if self.frames and self._count == 1 and self._unanswered and not self.answers:
            return True
        awaited = self._awaited() if self.frames else None
        if awaited is None or any(stamp == awaited for stamp, _ in self.answers):
            return False
        # An answer to a later frame means that the other node never got this one.
        return not self.answers or self.answers[-1][0] < awaited

    def ready(self) -> Iterator[tuple[AnswerT | None, FrameT]]:
        """Yield each frame whose turn has come, after the answer that is due before it."""
        while self.frames and not self.blocked:
            answer, awaited = None, self._awaited()
            stamps = [stamp for stamp, _ in self.answers]
            if awaited is not None and awaited in stamps:
                for _ in range(stamps.index(awaited) + 1):
                    answer = self.answers.popleft()[1]
            stamp, frame = self.frames.popleft()
            if self._count % self._every == 0:
                self._unanswered[self._count + self.delay] = stamp
            self._unanswered.pop(self._count, None)
            self._count += 1
            yield answer, frame

    def expect_nothing(self) -> None:
        """Do not wait for an answer to the last frame: it was unusable."""
        self._unanswered.pop(self._count - 1 + self.delay, None)

    def _awaited(self) -> int | None:
        if self.delay == 0 and self._count % self._every == 0:
            return self.frames[0][0]
        return self._unanswered.get(self._count)
