"""HOTA on the street clips from their recorded detections, held to a committed table."""

import csv
import statistics
from pathlib import Path

import pytest

from sparse_tracking import MultiTracker
from sparse_tracking.io.sources.opening import open_source, truth_file_in
from sparse_tracking.tools.evaluation.scorecard import Claim, Scorecard
from sparse_tracking.tools.truth.matching import TruthFile
from sparse_tracking.tools.truth.options import TruthOptions

# The table holds means over a row's seeds. Another processor rounds differently, which acts like
# other seeds. With fresh detections in every frame the trackers hardly step, so one seed will do.
SLACK = 0.02
UNLABELLED = TruthOptions(unlabelled=("person", "bicycle", "motorcycle"), min_area=256)

with Path(__file__).with_name("hota.tsv").open() as stream:
    ROWS = list(csv.DictReader(stream, delimiter="\t"))


@pytest.mark.parametrize("row", ROWS, ids="{0[clip]}-{0[every]}-{0[delay]}".format)
def test_hota_holds(data, row):
    folder = data / "traffic" / row["clip"]
    source, scores = open_source(folder), []
    frames, truth = list(source), TruthFile(truth_file_in(folder), source, UNLABELLED).many()
    schedule = {"detect_every": int(row["every"]), "detect_delay": int(row["delay"])}
    for seed in range(int(row["seeds"])):
        tracker = MultiTracker(detections="det/det.txt", seed=seed, **schedule)
        card = Scorecard(truth)
        for frame in frames:
            seen = [track for track in tracker.update(frame) if track.state == "tracking"]
            card.add(frame.index, [Claim(track.id, track.box) for track in seen])
        scores.append(card.summary()["hota"])
    hota = statistics.fmean(scores)
    assert hota > float(row["hota"]) - SLACK, f"HOTA is now {hota:.3f}, the mean of {scores}"
