"""Holding out frames that the network does not learn from, nor from their neighbours."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.errors import InputError
from sparse_tracking.tools.training.examples import IGNORED, TrainingFrame

_SHARE = 0.15  # Of the frames.
_LEAST_SHARE, _ENOUGH_SHARE, _MOST_SHARE = 0.08, 0.12, 0.34  # What whole videos must come to.
_GAP = 2.0  # Seconds between training and held-out frames, in which traffic moves on.
_MOST_GAP = 0.2  # The share of a short video's frames that the gap may take.
_MOST_SCORED = 200  # Frames. Scoring more would take the time from training.


class Split(NamedTuple):
    """The frames to learn from, those to score on, and how they were chosen."""

    training: list[TrainingFrame]
    held_out: list[TrainingFrame]
    reading: str


def split(examples: Sequence[TrainingFrame]) -> Split:
    """Hold out whole videos, or else the end of each. No seed changes the choice."""
    videos = collections.defaultdict(list)
    for example in sorted(examples, key=lambda one: one.seconds):
        videos[example.video].append(example)
    training, held_out, reading = _by_video(videos) or _by_time(videos)
    if not (_boxes(training) and _boxes(held_out)):
        raise InputError(
            f"{len(examples)} labelled frames are too few, or too close in time, to have boxes "
            "both to learn from and to hold out; label at least 10, some seconds apart"
        )
    if len(held_out) > _MOST_SCORED:
        reading += f"; {_MOST_SCORED} of those {len(held_out)} frames are scored, evenly spaced"
        held_out = [held_out[n * len(held_out) // _MOST_SCORED] for n in range(_MOST_SCORED)]
    return Split(training, held_out, reading)


def _boxes(examples: Sequence[TrainingFrame]) -> int:
    return sum(int(np.sum(one.classes != IGNORED)) for one in examples)


def _by_video(videos: dict[str, list[TrainingFrame]]) -> Split | None:
    """Take about two: one says little, and each that is held out is a scene not learned."""
    total, chosen, count = sum(map(len, videos.values())), [], 0
    for name in sorted(videos, key=lambda n: (abs(len(videos[n]) - _SHARE * total / 2), n)):
        fits = count < _ENOUGH_SHARE * total and count + len(videos[name]) <= _MOST_SHARE * total
        if fits and _boxes(videos[name]):
            chosen.append(name)
            count += len(videos[name])
    if count < _LEAST_SHARE * total:
        return None
    training = [one for name, frames in videos.items() if name not in chosen for one in frames]
    listing = ", ".join(sorted(chosen)[:8]) + (" and more" if chosen[8:] else "")
    reading = f"{len(chosen)} of {len(videos)} videos ({listing})"
    return Split(training, [one for name in chosen for one in videos[name]], reading)


def _by_time(videos: dict[str, list[TrainingFrame]]) -> Split:
    training, held_out, between = [], [], 0
    for frames in videos.values():
        first = len(frames) - max(round(_SHARE * len(frames)), len(frames) > 1)
        held_out += frames[first:]
        start = frames[first].seconds if frames[first:] else np.inf
        near = sum(start - one.seconds < _GAP for one in frames[:first])
        near = min(near, max(round(_MOST_GAP * len(frames)), 1))
        training += frames[: first - near]
        between += near
    reading = f"the last {_SHARE:.0%} of {'each' if len(videos) > 1 else 'the'} video"
    gap = f"; {between} frames just before that are not used" if between else ""
    return Split(training, held_out, reading + gap)
