"""Class evidence over time: lines 15 and 16 of Mei and Ling's Algorithm 2, tempered.

The paper multiplies the frames' scores as if they were independent, which gives certainty within
a second, right or wrong. Here `n` views with correlation `r` count as `n / (1 + (n - 1) r)`.

Where a class has unlike members, even that is too many. A car that looks like the gallery's buses
does so in every frame, so its views are averaged, and the track is no surer than they are.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.tracking.recognition.classifier import Reading
from sparse_tracking.tracking.recognition.verdict import UNKNOWN, VehicleClass

_FLOOR = 0.01
"""Added to every probability, so that one bad frame cannot ban a class."""
_ODDS_SLOPE = 12.0
_LOG_ODDS_RANGE = (-2.5, 4.0)
"""Of one view being of some class. A known target often shows a view that the gallery lacks, but
an unknown one seldom looks familiar, so a strange view says less than a familiar one."""
_LEAST_SAY = 0.1
"""The least weight that a strange view has."""


class Tally(NamedTuple):
    """A weighted sum of log-likelihoods over views, and the sum of the weights."""

    total: NDArray[np.float64] | float = 0.0
    views: float = 0.0

    def plus(self, value: NDArray[np.float64] | float, weight: float, decay: float) -> "Tally":
        """Return the tally with one more view, and the earlier ones weighed by `decay`."""
        return Tally(decay * self.total + weight * value, decay * self.views + weight)

    def tempered(self, correlation: float) -> NDArray[np.float64]:
        """Return the total of as many independent views as these are worth."""
        return np.asarray(self.total / max(1 + (self.views - 1) * correlation, 1.0))


class Evidence(NamedTuple):
    """What the frames so far say of one target.

    Attributes:
        classes: Of each class's log-probability.
        known: Of the log-odds that the target is of any of them.
        wait: Clear frames to let pass before the next is classified.
        verdict: What the tallies amount to.
    """

    classes: Tally
    known: Tally
    wait: int
    verdict: VehicleClass


def no_evidence(labels: tuple[str, ...]) -> Evidence:
    """Return the evidence of no frames, by which the target is unknown."""
    verdict = VehicleClass(UNKNOWN, 1.0, (*labels, UNKNOWN), (0.0,) * len(labels) + (1.0,))
    return Evidence(Tally(), Tally(), 0, verdict)


def accumulate(
    evidence: Evidence,
    reading: Reading,
    weight: float,
    decay: float,
    correlation: float,
    *,
    mistakes_last: bool = False,
) -> Evidence:
    """Add one view's reading, of `weight` up to 1, after weighing the earlier ones by `decay`.

    With `mistakes_last`, all the views count as one in the choice between classes.
    """
    lowest, highest = _LOG_ODDS_RANGE
    log_odds = min(max(_ODDS_SLOPE * (1 - reading.strangeness), lowest), highest)
    say = weight * max(_probability(log_odds), _LEAST_SAY)
    logs = reading.trust * np.log(reading.probabilities + _FLOOR)
    classes = evidence.classes.plus(logs, say, decay)
    # A target that has been recognised and now looks strange has probably only turned.
    doubt = max(evidence.verdict.probabilities[-1], _LEAST_SAY) if log_odds < 0 else 1.0
    known = evidence.known.plus(log_odds, weight * doubt, decay)
    logits = classes.tempered(1.0 if mistakes_last else correlation)
    odds, familiar = np.exp(logits - logits.max()), _probability(float(known.tempered(correlation)))
    probabilities = (*(odds * (familiar / odds.sum())).tolist(), 1 - familiar)
    best, labels = max(probabilities), evidence.verdict.labels
    verdict = VehicleClass(labels[probabilities.index(best)], best, labels, probabilities)
    return Evidence(classes, known, evidence.wait, verdict)


def _probability(log_odds: float) -> float:
    return (1 + math.tanh(log_odds / 2)) / 2
