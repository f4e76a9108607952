"""Classifying detected tracks by a gallery, in their detections' boxes and with no tracker step."""

import collections
from collections.abc import Iterable

from sparse_tracking.tracking.multi.association import at_border
from sparse_tracking.tracking.multi.track import ManagedTrack
from sparse_tracking.tracking.recognition.recogniser import Recogniser, Sighting


def classify(recogniser: Recogniser, tracks: Iterable[ManagedTrack]) -> None:
    """Add each track's new detection to its evidence. A manual track's tracker does that itself."""
    batches = collections.defaultdict[int, list[ManagedTrack]](list)
    for track in tracks:
        frame = track.latest[0]
        if not track.manual and frame.number > track.classified[0] and frame.image.size:
            batches[frame.number].append(track)
    for batch in batches.values():
        image, sightings = batch[0].latest[0].image, [_sighting(recogniser, t) for t in batch]
        for track, evidence in zip(batch, recogniser.observe(image, sightings), strict=True):
            track.evidence = evidence


def _sighting(recogniser: Recogniser, track: ManagedTrack) -> Sighting:
    (frame, box), (last, entered) = track.latest, track.classified
    whole = not at_border(box, frame.image.shape)
    track.classified = frame.number, entered or whole
    # The evidence starts again once the whole vehicle shows, since half a bus looks like a van.
    if track.evidence is None or (whole and not entered):
        return Sighting(recogniser.start(), box)
    return Sighting(track.evidence, box, frame.number - last)
