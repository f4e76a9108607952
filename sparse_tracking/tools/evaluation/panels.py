"""The moments of a run that the report explains: templates, reconstruction and occlusion."""

import copy
import math
from typing import Any, NamedTuple

from sparse_tracking.imaging.images import Image
from sparse_tracking.tools.evaluation import thumbnails
from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tracking.result import TrackResult
from sparse_tracking.tracking.single.base import BaseTracker
from sparse_tracking.tracking.single.tracker import Tracker


class _Update(NamedTuple):
    tracker: BaseTracker
    image: Image
    stamp: int | None
    result: TrackResult


class _Moment(NamedTuple):
    rank: float
    index: int  # type: ignore[assignment]
    update: _Update


class Panels:
    """Keeps snapshots of the two moments worth explaining, since explaining is slow."""

    def __init__(self) -> None:
        self.updates: list[_Update] = []
        self._moments: dict[str, _Moment] = {}

    def offer(
        self, tracker: BaseTracker, image: Image, stamp: int | None, result: TrackResult
    ) -> None:
        """Keep a snapshot of a tracker that has just been updated, until `choose` judges it."""
        self.updates.append(_Update(copy.copy(tracker), image, stamp, result))

    def choose(self, index: int, stamp: int) -> None:
        """Judge the updates made on a frame; a track manager also catches up on earlier ones."""
        updates, self.updates = self.updates, []
        for update in updates:
            result = update.result
            if result.state != "tracking" or update.stamp not in (stamp, None):
                continue
            # Late frames are preferred: their templates have been learned, not just cut.
            clear = result.confidence - result.occluded_share + 0.1 * math.log1p(index)
            for title, rank in (("Clearly seen", clear), ("Most hidden", result.occluded_share)):
                if title not in self._moments or rank > self._moments[title].rank:
                    self._moments[title] = _Moment(rank, index, update)

    def draw(self) -> list[Json]:
        """Return the pictures of each moment."""
        return [
            {
                "title": title,
                "frame": index,
                "occluded_share": float(update.result.occluded_share),
                **thumbnails.panel_pictures(update.tracker.explain(update.image)),
            }
            for title, (_, index, update) in self._moments.items()
        ]


class WatchedTracker(Tracker):
    """Offers its updates for the report's panel, wherever in a pipeline it is used."""

    def __init__(self, panels: Panels, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._parts = self._parts._replace(on_update=panels.offer)
