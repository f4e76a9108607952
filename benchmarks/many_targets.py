"""Tracking by motion alone, with no first box: accuracy and identities."""

import collections
import itertools

from harness import run_parts
from traffic import Tally, labelled_video, shaken

from sparse_tracking import MultiTracker
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.scene.world import crossing_scene, demo_scene


def seen(tracks):
    """Return the tracks whose targets are in sight."""
    return [track for track in tracks if track.state == "tracking"]


def accuracy(data):
    """Print the F1 of the tracks' boxes on each labelled video."""
    for folder in sorted((data / "detection").iterdir()):
        tracker, tally, ids = MultiTracker(detect_delay=1), Tally(), set()
        for stamp, (image, boxes) in enumerate(labelled_video(folder)):
            tracks = seen(tracker.update(image, stamp=stamp))
            tally.add([track.box for track in tracks], boxes)
            ids.update(track.id for track in tracks)
        print(f"{folder.name}: {tally}, {len(ids)} tracks")


def identities(_, seeds=5):
    """Print how many generated vehicles had one id of their own from start to end."""
    for make_scene in (crossing_scene, demo_scene):
        kept = vehicles = started = 0
        for scene in map(make_scene, range(seeds)):
            tracker, ids, pairs, every = MultiTracker(detect_delay=1), set(), set(), set()
            for frame in scene:
                for track in seen(tracker.update(frame)):
                    ids.add(track.id)
                    for truth in scene.truth(frame.index):
                        every.add(truth.id)
                        if truth.visible > 0.9 and overlap(track.box, truth.box) > 0.5:
                            pairs.add((truth.id, track.id))
            per_vehicle, per_track = map(collections.Counter, zip(*pairs, strict=True))
            kept += sum(per_vehicle[v] == per_track[t] == 1 for v, t in pairs)
            vehicles, started = vehicles + len(every), started + len(ids)
        print(f"{make_scene.__name__}: {kept} of {vehicles} vehicles kept one id; {started} tracks")


def shaking(data):
    """Print the F1 of tracks and of their detections after a cold start, with pan and shake."""
    tracker, tracks, detections = MultiTracker(detect_delay=1), Tally(), Tally()
    footage = itertools.islice(labelled_video(data / "detection" / "highway"), 800, 1200)
    for stamp, (image, boxes) in enumerate(shaken(footage, 1)):
        found = tracker.update(image, stamp=stamp)
        tracks.add([track.box for track in seen(found)], boxes)
        detections.add([d.box for d in found.detections if not d.track_id], boxes)
    print(f"highway: tracks {tracks}; detections {detections}")


if __name__ == "__main__":
    run_parts(__doc__, accuracy, identities, shaking)
