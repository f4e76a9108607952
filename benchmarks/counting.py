"""Counts at random lines of a junction beside supervision's, and what `count` and drawing cost."""

import collections
import dataclasses
import itertools
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness
import numpy as np

from sparse_tracking import Annotator, Box, MultiTracker, Track, TrackState, TrafficCounter
from sparse_tracking.api.tracks import Tracks
from sparse_tracking.detection.network import open_network
from sparse_tracking.io.outputs.tables import TRACK_COLUMNS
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
SETS = 5
LABELLED = (20, 160, 890, 520)
"""Left, top, right and bottom of the lines. Above it, true tracks end in an unlabelled region."""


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


def random_lines(seed, count=60, length=180):
    """Return lines whose ends lie in the picture, away from its unlabelled regions."""
    rng, lines = np.random.default_rng(seed), {}
    while len(lines) < count:
        middle, angle = rng.uniform((0, 0), (960, 540)), rng.uniform(0, np.pi)
        ends = middle + np.outer((-0.5, 0.5), (length * np.cos(angle), length * np.sin(angle)))
        if (ends >= LABELLED[:2]).all() and (ends <= LABELLED[2:]).all():
            lines[f"{seed}.{len(lines)}"] = ends.ravel().tolist()
    return lines


def counted(tracks, lines):
    """Return our counter's crossings by line and direction."""
    counter = TrafficCounter(lines)
    for now in tracks:
        counter.update(now)
    counter.finish()
    return collections.Counter(
        {
            (name, way): sum(n for label, n in counts.items() if label not in UNLABELLED)
            for name, ways in counter.counts.items()
            for way, counts in ways.items()
        }
    )


def supervisions(frames, network, every, delay, rate, lines):
    """Return the crossings of `LineZone` on ByteTrack, with the same anchor as ours."""
    import supervision as sv

    peer, counts = MotPeer("bytetrack", rate / every, delay), collections.Counter()
    zones = {
        name: sv.LineZone(sv.Point(*at[:2]), sv.Point(*at[2:]), [sv.Position.BOTTOM_CENTER])
        for name, at in lines.items()
    }
    for frame in frames:
        if frame.index % every == 0:
            peer.detected(frame.index, frame.image, network.find(frame.image, frame.index))
        found = peer.tracks(frame.index)
        found = {n: t.box for n, t in found.items() if t.vehicle_class.label not in UNLABELLED}
        boxes = np.reshape([(x, y, x + w, y + h) for x, y, w, h in found.values()], (-1, 4))
        for zone in zones.values():
            zone.trigger(sv.Detections(boxes, tracker_id=np.array(list(found), int)))
    for line in TrafficCounter(lines).lines:
        (x1, y1), (x2, y2) = line.points
        inward = line.offset((x1 + y2 - y1, y1 - x2 + x1)) > 0  # To the left of its first end.
        counts[line.name, line.directions[inward]] = zones[line.name].in_count
        counts[line.name, line.directions[not inward]] = zones[line.name].out_count
    return counts


def counts(data):
    """Print the summed error at sets of 60 random lines, as a share of the true crossings."""
    source = open_source(data / CLIP)
    frames, network = list(source), Remembered(open_network(data / "peers" / "yolox_nano.onnx"))
    lines = {name: ends for seed in range(SETS) for name, ends in random_lines(seed).items()}
    truth = counted(true_tracks(data, frames), lines)

    def show(title, found):
        more, fewer = found - truth, truth - found
        sets = [
            [sum(n for key, n in one.items() if key[0].startswith(f"{s}.")) for s in range(SETS)]
            for one in (more + fewer, truth)
        ]
        print(
            f"{title:26} {(more + fewer).total() / truth.total():.1%} of {truth.total()}: "
            f"{more.total()} too many, {fewer.total()} too few; by set",
            *(f"{share:.1%}" for share in np.divide(*sets)),
            flush=True,
        )

    for seed in SEEDS:
        show(f"ours at 3, 1, seed {seed}", counted(our_tracks(frames, network, 3, 1, seed), lines))
    show("LineZone on ByteTrack", supervisions(frames, network, 3, 1, source.rate, lines))


def day(_):
    """Print the processor time and memory that `count` takes for a tenth of a day and for a day."""
    shapes = [f"--line={name}={','.join(map(str, ends))}" for name, ends in LINES.items()]
    shapes.append("--zone=box=300,300,700,300,700,500,300,500")
    for rows in (500_000, 5_000_000):
        with tempfile.TemporaryDirectory() as folder:
            with Path(folder, "tracks.csv").open("w") as table:
                table.write(",".join(TRACK_COLUMNS) + "\n")
                table.writelines(itertools.islice(days_rows(), rows))
            words = ["count", "tracks.csv", *shapes, "--events", "e.csv", "--summary", "s.csv"]
            process = subprocess.Popen(
                [sys.executable, "-m", "sparse_tracking", *words], cwd=folder
            )
            usage = os.wait4(process.pid, 0)[2]
        print(f"{rows} rows: {usage.ru_utime + usage.ru_stime:.0f} s, {usage.ru_maxrss >> 10} MiB")


def days_rows():
    """Yield track rows at 25 Hz. Five million are a day, with a car every 3.5 s for 8 s."""
    for frame in itertools.count():
        for number in range(max(frame - 200, -1) // 87 + 1, frame // 87 + 1):
            age = frame - 87 * number
            x, y = (4.4 * age, 300) if number % 2 else (330, 480 - 2 * age)
            box = f"{x:.2f},{y:.2f},80.00,50.00"
            yield f"{frame},{frame / 25:.9f},{number + 1},tracking,{box},0.9000,car,0.9000\n"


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
    harness.run_parts(__doc__, drawing, counts, day)
