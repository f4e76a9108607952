"""The truth of many targets: which of them count, and under which class."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.class_names import usual_name
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.sources import dropped
from sparse_tracking.tools.truth.annotations import ABSENT, Annotations, Label
from sparse_tracking.tools.truth.options import TruthOptions
from sparse_tracking.tools.truth.placing import Placed

KINDLESS = frozenset({"", "vehicle", "van", "other", "object", "target"})
"""True classes against which no label is right or wrong. COCO has vans among cars and trucks."""

HIDDEN = "true boxes mostly outside --crop or under --mask"


class Crowd(NamedTuple):
    """Every target's true boxes.

    Attributes:
        frames: The labels by frame number, in pixels from 0. A frame with none may be missing.
        labelled: `(frames,)`, the frames that the file speaks of. Only those are scored.
        identified: Whether the targets have ids.
        left_out: Classes whose tracks are not scored.
        min_area: Square pixels under which a track that matches nothing is not scored.
        reading: How the file was understood, for the user to check.
    """

    frames: dict[int, list[Label]]
    labelled: NDArray[np.bool_]
    identified: bool
    left_out: frozenset[str]
    min_area: float
    reading: str

    def within(self, admits: Callable[[Box], bool]) -> "Crowd":
        """Ignore the targets that a crop or a mask hides."""
        frames = {
            frame: [one if admits(one.box) else one._replace(ignored=True) for one in labels]
            for frame, labels in self.frames.items()
        }
        before, after = (
            sum(one.ignored for labels in table.values() for one in labels)
            for table in (self.frames, frames)
        )
        dropped.count(after - before, HIDDEN, routine=True)
        return self._replace(frames=frames)


def gather(placed: Placed, file: Annotations, options: TruthOptions) -> Crowd:
    """Group the labels by frame, and mark those that do not count as ignored."""
    names = {str(number): name for number, name in enumerate(options.names, file.first_class)}
    labels = [
        (frame, one._replace(kind=usual_name(names.get(one.kind, one.kind))))
        for frame, one in placed.labels
        if one.box is not ABSENT
    ]
    present = {one.kind for _, one in labels if not one.ignored}
    left_out = frozenset(map(usual_name, options.unlabelled))
    scored = {*map(usual_name, options.classes)} or present - left_out or present
    if not scored & present:
        listing = ", ".join(sorted(present - {""})[:12])
        advice = f"choose from {listing}" if listing else "it has no classes, so leave that out"
        raise InputError(f"it has no {' or '.join(sorted(scored))} (--truth-classes); {advice}")
    counted = [one for _, one in labels if one.kind in scored and not one.ignored]
    # A few boxes without an id, among tracks, can be matched to no track.
    identified = 2 * sum(bool(one.target) for one in counted) > len(counted)
    frames: dict[int, dict[object, Label]] = {}
    for frame, one in labels:
        ignored = one.ignored or one.kind not in scored or (identified and not one.target)
        name = one.target if identified and not ignored else one
        other = frames.setdefault(frame, {}).setdefault(name, one._replace(ignored=ignored))
        if other.box != one.box and not file.rate:
            raise InputError(
                f"target {one.target} has two boxes on frame {frame} (from 0); give each its own id"
            )
    marked = sum(one.ignored and not one.region for _, one in labels)
    dropped.count(marked, "true boxes that are marked to be ignored", routine=True)
    unasked = f"true boxes of {', '.join(sorted(present - scored))} (see --truth-classes)"
    dropped.count(
        len(labels) - len(counted) - sum(one.ignored for _, one in labels), unasked, routine=True
    )
    nameless = sum(not one.target for one in counted) if identified else 0
    dropped.count(nameless, "true boxes that have no id, among tracks")
    notes = [f"{len({one.target for one in counted} - {''})} targets" if identified else "no ids"]
    notes += [f"{', '.join(sorted(present - scored))} not scored"] * bool(present - scored)
    return Crowd(
        {frame: list(ones.values()) for frame, ones in frames.items()},
        placed.labelled,
        identified,
        left_out - scored,
        options.min_area,
        "; ".join([placed.reading, *notes]),
    )
