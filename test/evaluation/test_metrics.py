import csv

import numpy as np
import pytest

from sparse_tracking import InputError
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.evaluation.metrics import precision_curve, score, success_curve
from sparse_tracking.tools.evaluation.peers import PEER_NAMES, Peer
from sparse_tracking.tools.truth.matching import sequence_truth

# Exact; half off; the target absent; far off.
TRUTH = [[0, 0, 10, 10], [0, 0, 10, 10], [np.nan] * 4, [0, 0, 10, 10]]
BOXES = [[0, 0, 10, 10], [5, 0, 10, 10], [0, 0, 10, 10], [30, 40, 10, 10]]


def test_scores_worked_out_by_hand():
    scores = score(BOXES, TRUTH, claimed=[True, True, True, False])
    assert scores._asdict() == pytest.approx(
        {
            "auc": (20 + 7) / 21 / 3,
            "precision": 2 / 3,
            "overlap": (1 + 1 / 3) / 3,
            "centre_error": (5 + 50) / 3,
            "f_score": (1 + 0.5) / 3,
            "long_term_f": 2 * (1 + 1 / 3) / (3 + 3),
        }
    )
    assert success_curve(BOXES, TRUTH)[[0, 6, 7, 20]] == pytest.approx([2 / 3, 2 / 3, 1 / 3, 0])
    assert precision_curve(BOXES, TRUTH)[[4, 5, 50]] == pytest.approx([1 / 3, 2 / 3, 1])


def test_admitting_an_absence_raises_the_long_term_score():
    honest = score(BOXES, TRUTH, [True, True, False, False])
    assert honest.long_term_f > score(BOXES, TRUTH).long_term_f
    assert honest.auc == score(BOXES, TRUTH).auc


def test_unequal_lengths_are_refused():
    with pytest.raises(InputError, match="must both be"):
        score(BOXES[:2], TRUTH)


@pytest.mark.parametrize("name", PEER_NAMES)
def test_the_peers_score_as_the_data_set_states(data, name):
    folder = data / "visible" / "Crossing"
    try:
        peer = Peer(name, data / "peers")
    except InputError as error:
        pytest.skip(str(error))
    truth = sequence_truth(folder)
    results = [
        peer.update(frame.image) if frame.index else peer.init(frame.image, truth[0])
        for frame in open_source(folder)
    ]
    scores = score([r.box for r in results], truth, [r.state == "tracking" for r in results])
    with (data / "peers" / "scores.tsv").open() as stream:
        rows = csv.DictReader(stream, delimiter="\t")
        stated = next(
            row for row in rows if (row["sequence"], row["tracker"]) == ("Crossing", name)
        )
    assert scores.auc == pytest.approx(float(stated["auc"]), abs=0.01)
    assert scores.long_term_f == pytest.approx(float(stated["f"]), abs=0.01)
