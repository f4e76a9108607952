"""Accuracy on a quick subset of the real footage, held to a committed table."""

import csv
import itertools
from pathlib import Path

import pytest

from sparse_tracking import Tracker
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.evaluation.metrics import score
from sparse_tracking.tools.truth.matching import sequence_truth

# Another processor rounds differently, which acts like another seed.
SLACK = 0.03

with Path(__file__).with_name("accuracy.tsv").open() as stream:
    ROWS = list(csv.DictReader(stream, delimiter="\t"))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}-{row['sequence']}")
def test_accuracy_holds(data, row):
    folder, length = data / row["sequence"], int(row["frames"])
    truth, tracker = sequence_truth(folder)[:length], Tracker(row["model"])
    frames = (frame.image for frame in itertools.islice(open_source(folder), length))
    results = [tracker.init(next(frames), truth[0]), *map(tracker.update, frames)]
    auc = score([result.box for result in results], truth).auc
    assert auc > float(row["auc"]) - SLACK, f"the AUC is now {auc:.3f}"
