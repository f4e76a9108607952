"""HOTA on the street clips from their recorded detections, held to a committed table."""

import csv
from pathlib import Path

import pytest

from sparse_tracking import MultiTracker
from sparse_tracking.io.sources.opening import open_source, truth_file_in
from sparse_tracking.tools.evaluation.scorecard import Claim, Scorecard
from sparse_tracking.tools.truth.matching import TruthFile

# Another processor rounds differently, which acts like another seed.
SLACK = 0.02

with Path(__file__).with_name("hota.tsv").open() as stream:
    ROWS = list(csv.DictReader(stream, delimiter="\t"))


@pytest.mark.parametrize("row", ROWS, ids="{0[clip]}-{0[every]}-{0[delay]}".format)
def test_hota_holds(data, row):
    folder = data / "traffic" / row["clip"]
    source = open_source(folder)
    every, delay = int(row["every"]), int(row["delay"])
    tracker = MultiTracker(detections="det/det.txt", detect_every=every, detect_delay=delay)
    card = Scorecard(TruthFile(truth_file_in(folder), source).many())
    for frame in source:
        seen = [track for track in tracker.update(frame) if track.state == "tracking"]
        card.add(frame.index, [Claim(track.id, track.box) for track in seen])
    hota = card.summary()["hota"]
    assert hota > float(row["hota"]) - SLACK, f"HOTA is now {hota:.3f}"
