"""Accuracy on a quick subset of the real footage, held to a committed table."""

import csv
import itertools
from pathlib import Path

import numpy as np
import pytest

from sparse_tracking import Tracker
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.evaluation.metrics import score
from sparse_tracking.tools.truth.matching import sequence_truth

# The table has means over seeds. Another processor rounds differently, which acts like other seeds.
SLACK = 0.03

with Path(__file__).with_name("accuracy.tsv").open() as stream:
    ROWS = list(csv.DictReader(stream, delimiter="\t"))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}-{row['sequence']}")
def test_accuracy_holds(data, row):
    folder, length = data / row["sequence"], int(row["frames"])
    truth, aucs = sequence_truth(folder)[:length], []
    frames = [frame.image for frame in itertools.islice(open_source(folder), length)]
    for seed in range(3 if row["model"] == "guided" else 2):  # The papers' models are slow.
        tracker = Tracker(row["model"], seed)
        results = [tracker.init(frames[0], truth[0]), *map(tracker.update, frames[1:])]
        aucs.append(score([result.box for result in results], truth).auc)
    assert np.mean(aucs) > float(row["auc"]) - SLACK, f"the AUCs are now {np.round(aucs, 3)}"
