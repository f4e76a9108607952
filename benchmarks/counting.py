"""Counts over four lines of a junction beside supervision's, and the cost of drawing."""

import collections
import dataclasses
import math
import tempfile
import time
from pathlib import Path

import harness
import numpy as np

from sparse_tracking import Annotator, Box, MultiTracker, Track, TrackState, TrafficCounter
from sparse_tracking.api.tracks import Tracks
from sparse_tracking.detection.network import open_network
from sparse_tracking.io.outputs.video import growing_video
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.evaluation.mot_peers import MotPeer

CLIP = Path("traffic", "detrac_40852")
LINES = {
    "a": (200, 330, 520, 330),
    "b": (700, 170, 700, 420),
    "c": (230, 260, 480, 260),
    "d": (850, 200, 850, 420),
}
UNLABELLED = ("motorcycle", "bicycle")
SEEDS = (0, 1, 2)


class Remembered:
    """A network that runs once on each frame, for all the runs."""

    def __init__(self, network):
        self._network, self._found = network, {}

    def find(self, image, index):
        """Return the frame's detections."""
        if index not in self._found:
            self._found[index] = self._network.find(image, index)
        return self._found[index]


def true_tracks(data, frames):
    """Return each frame's labelled vehicles."""
    rows = np.loadtxt(data / CLIP / "gt" / "gt.txt", delimiter=",")
    tracks = [Tracks(stamp=frame.stamp) for frame in frames]
    for frame, number, x, y, w, h in rows[rows[:, 1] > 0, :6]:
        box = Box(x - 1, y - 1, w, h)
        track = Track(int(number), box, "car", TrackState.TRACKING, 1, 1, (0, 0), int(frame))
        tracks[int(frame) - 1].append(track)
    return tracks


def our_tracks(frames, network, every, delay, seed):
    """Return each frame's tracks, as `track` has them."""
    tracker = MultiTracker(network, detect_every=every, detect_delay=delay, seed=seed)
    return map(tracker.update, frames)


def counted(tracks):
    """Return our counter's crossings by line and direction."""
    counter = TrafficCounter(LINES)
    events = [event for now in tracks for event in counter.update(now)] + counter.finish()
    return collections.Counter((e.name, e.event) for e in events if e.label not in UNLABELLED)


def supervisions(frames, network, every, delay, rate):
    """Return the crossings of `LineZone` on ByteTrack, with the same anchor as ours."""
    import supervision as sv

    peer, counts = MotPeer("bytetrack", rate / every, delay), collections.Counter()
    zones = {
        name: sv.LineZone(sv.Point(*at[:2]), sv.Point(*at[2:]), [sv.Position.BOTTOM_CENTER])
        for name, at in LINES.items()
    }
    for frame in frames:
        if frame.index % every == 0:
            peer.detected(frame.index, frame.image, network.find(frame.image, frame.index))
        found = peer.tracks(frame.index)
        found = {n: t.box for n, t in found.items() if t.vehicle_class.label not in UNLABELLED}
        boxes = np.reshape([(x, y, x + w, y + h) for x, y, w, h in found.values()], (-1, 4))
        for zone in zones.values():
            zone.trigger(sv.Detections(boxes, tracker_id=np.array(list(found), int)))
    for name, zone in zones.items():
        ways = ("up", "down") if LINES[name][1] == LINES[name][3] else ("right", "left")
        counts[name, ways[0]], counts[name, ways[1]] = zone.in_count, zone.out_count
    return +counts


def counts(data):
    """Print each one's crossings, and by how many they differ from the true tracks' in all."""
    source = open_source(data / CLIP)
    frames, network = list(source), Remembered(open_network(data / "peers" / "yolox_nano.onnx"))
    truth = counted(true_tracks(data, frames))

    def show(title, found):
        wrong = (found - truth).total() + (truth - found).total()
        each = ", ".join(f"{' '.join(key)} {count}" for key, count in sorted(found.items()))
        print(f"{title:32} {found.total():3} crossings, off by {wrong}: {each}", flush=True)

    show("true tracks", truth)
    for every, delay, seeds in ((3, 1, SEEDS), (1, 0, SEEDS[:1]), (4, 4, SEEDS[:1])):
        for seed in seeds:
            tracks = our_tracks(frames, network, every, delay, seed)
            show(f"ours at {every}, {delay}, seed {seed}", counted(tracks))
        theirs = supervisions(frames, network, every, delay, source.rate)
        show(f"LineZone on ByteTrack at {every}, {delay}", theirs)


def drawing(data):
    """Print the processor time to draw 25 moving tracks and four lines, and to encode that."""
    source, counter, annotator = open_source(data / CLIP), TrafficCounter(LINES), Annotator()
    frames, pictures, spent = list(source), [], 0.0
    for frame, true in zip(frames, true_tracks(data, frames), strict=True):
        tracks = Tracks(true[:25], stamp=frame.stamp)
        while len(tracks) < 25:  # Made up to 25 with vehicles that circle, some of them coasting.
            turn, state = len(tracks) + frame.index / 50, list(TrackState)[len(tracks) % 5 == 0]
            box = Box(440 + 380 * math.cos(turn), 300 + 180 * math.sin(turn), 70, 50)
            tracks.append(dataclasses.replace(true[0], id=1000 + len(tracks), box=box, state=state))
        counter.update(tracks)
        began = time.process_time()
        pictures.append(annotator.draw(frame.image, tracks, counter))
        spent += time.process_time() - began
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        with growing_video(Path(folder, "out.mp4"), source.rate) as append:
            for picture in pictures:
                append(picture)
        encoding = time.process_time() - began
    print(
        f"25 tracks on 960x540: drawing {1e3 * spent / len(frames):.1f} ms, encoding "
        f"{1e3 * encoding / len(frames):.1f} ms, ratio {spent / encoding:.2f}"
    )


if __name__ == "__main__":
    harness.run_parts(__doc__, drawing, counts)
