"""A generated scene as footage."""

import functools
import itertools
from collections.abc import Iterator
from pathlib import Path

from sparse_tracking.io.sources.frame import Pending, Source
from sparse_tracking.io.sources.opening import checked_span
from sparse_tracking.scene.world import Scene, demo_scene


class SceneSource(Source):
    """A scene's frames, of which `start` and `end` choose as in a recording."""

    def __init__(self, scene: Scene, rate: float | None = None) -> None:
        super().__init__(Path("the generated scene"))
        self.files, self.total, self.rate = [], scene.length, rate or scene.rate
        self._scene = scene

    def pending(self) -> Iterator[Pending]:
        """Yield the frames, not yet drawn."""
        scene, first = self._scene, self._scene.stamp(0)
        for index in itertools.islice(itertools.count(), scene.length):
            stamp = first + round((scene.stamp(index) - first) * scene.rate / self.rate)
            yield Pending(stamp, functools.partial(scene.image, index))


def open_scene(
    start: float | None = None, end: float | None = None, rate: float | None = None
) -> Source:
    """Return the demo's generated scene. The arguments are those of `open_source`."""
    source = SceneSource(demo_scene(), rate)
    source.start, source.end = checked_span(str(source.path), start, end, rate)
    return source
