"""Tracks against the truth of many targets: which boxes count, and all that is said of them."""

import collections
import statistics
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.class_names import usual_name
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, intersection, overlap
from sparse_tracking.io.sources import dropped
from sparse_tracking.tools.evaluation import mot
from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tools.evaluation.timelines import Matched, over_time
from sparse_tracking.tools.truth.annotations import Label
from sparse_tracking.tools.truth.crowd import KINDLESS, Crowd
from sparse_tracking.tracking.recognition.verdict import UNKNOWN

SURE = 0.9
"""The probability from which a label counts as given with confidence."""

_UNASKED = "tracked boxes of the classes in --truth-unlabelled"
_EXCUSED = "tracked boxes on what is ignored, or unmatched and under --truth-min-area"


class Claim(NamedTuple):
    """A track that is `tracking` in a frame. A `probability` of 0 is none."""

    id: int
    box: Box
    label: str = ""
    probability: float = 0.0


class _Frame(NamedTuple):
    index: int  # type: ignore[assignment]
    targets: list[Label]
    claims: list[Claim]


class Scorecard:
    """Takes each frame's claims, and scores them at the end."""

    def __init__(self, truth: Crowd) -> None:
        self._truth = truth
        self._frames: list[_Frame] = []

    def add(self, index: int, claims: Sequence[Claim]) -> None:
        """Note the claims in frame `index`, without those that the truth cannot judge."""
        truth = self._truth
        if index < len(truth.labelled) and truth.labelled[index]:
            labels = truth.frames.get(index, [])
            wanted = [claim for claim in claims if usual_name(claim.label) not in truth.left_out]
            targets = [label for label in labels if not label.ignored]
            self._frames.append(_Frame(index, targets, _judged(wanted, labels, truth.min_area)))
            dropped.count(len(claims) - len(wanted), _UNASKED, routine=True)
            dropped.count(len(wanted) - len(self._frames[-1].claims), _EXCUSED, routine=True)

    def summary(self) -> Json:
        """Return `mot.CrowdScores`, the tally of labels, and each target's course over time."""
        frames = self._frames
        if not any(frame.targets for frame in frames):
            raise InputError("the truth has no box in the frames that were read")
        meetings = [
            mot.Meeting(
                [t.target for t in targets], [c.id for c in claims], _overlaps(targets, claims)
            )
            for _, targets, claims in frames
        ]
        scores, pairs = mot.score(meetings, self._truth.identified)
        matched = list(map(Matched, (frame.index for frame in frames), meetings, pairs))
        kinds: dict[Hashable, str] = {t.target: t.kind for f in frames[::-1] for t in f.targets}
        return {
            **scores._asdict(),
            "classes": _tally(frames, pairs),
            **over_time(matched, kinds if self._truth.identified else None),
        }


def class_scores(tallies: Iterable[Json]) -> Json:
    """Pool runs' tallies of labels, as few clips have every class.

    Returns:
        `class_accuracy`, the mean over the true classes of the share of right labels; `sure`, the
        share of labels given at `SURE` or more; and `sure_right`, the share of those that are
        right. Each is None where there is nothing to count.
    """
    kinds: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for tally in tallies:
        for kind, counts in tally.items():
            kinds[kind].update(counts)
    total = sum(kinds.values(), collections.Counter[str]())
    shares = [counts["right"] / counts["boxes"] for counts in kinds.values()]
    return {
        "class_accuracy": statistics.fmean(shares) if total["named"] else None,
        "sure": total["sure"] / total["rated"] if total["rated"] else None,
        "sure_right": total["sure_right"] / total["sure"] if total["sure"] else None,
    }


def _table(items: Sequence[Label] | Sequence[Claim]) -> NDArray[np.float64]:
    return np.array([item.box for item in items], np.float64).reshape(-1, 4)


def _overlaps(labels: Sequence[Label], claims: Sequence[Claim]) -> NDArray[np.float64]:
    return overlap(_table(labels)[:, None], _table(claims)[None])


def _judged(claims: list[Claim], labels: list[Label], min_area: float) -> list[Claim]:
    """Drop claims on an ignored target, and unmatched ones that are tiny or in a region."""
    targets = [label for label in labels if not label.region]
    matched = {c: targets[t] for t, c in mot.best_pairs(_overlaps(targets, claims))}
    boxes, regions = _table(claims), _table([label for label in labels if label.region])
    areas = boxes[:, 2] * boxes[:, 3]
    inside = intersection(boxes[:, None], regions[None]).max(axis=1, initial=0.0)
    excused = (areas < min_area) | (inside > areas / 2)
    return [
        claim
        for place, claim in enumerate(claims)
        if not (matched[place].ignored if place in matched else excused[place])
    ]


def _tally(frames: list[_Frame], pairs: list[mot.Pairs]) -> Json:
    """Count the matched boxes of each true class, and how they were labelled."""
    kinds: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for (_, targets, claims), matches in zip(frames, pairs, strict=True):
        for kind, claim in ((targets[t].kind, claims[c]) for t, c in matches):
            if kind not in KINDLESS and not kind.isdecimal():
                named, right = claim.label not in ("", UNKNOWN), usual_name(claim.label) == kind
                sure = named and claim.probability >= SURE
                kinds[kind].update(
                    boxes=1,
                    named=int(named),
                    right=int(right),
                    rated=int(named and claim.probability > 0),
                    sure=int(sure),
                    sure_right=int(sure and right),
                )
    return {kind: dict(counts) for kind, counts in sorted(kinds.items())}
