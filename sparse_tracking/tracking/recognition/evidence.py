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

from sparse_tracking.imaging.images import Floats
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
# A view that is less similar to the track's last one may be of another vehicle. Tuned on traffic.
_SAME_VEHICLE = 0.25
_STEADY = 0.6  # A less similar view may bring news, so the answer is not settled. Tuned on traffic.
_STILL_FAMILIAR = 1.9  # A less strange view says little against a name. Tuned on traffic.
_SURE_VIEW = (3, 0.6)  # The streak and the strangeness that make `Evidence.sure`. Chosen.
_SURE = 0.9  # With this probability, a view contradicts the class so far. Chosen.
_CONTRADICTED = 0.5  # The views that all earlier ones are then worth. Tuned on traffic.
_AFTER_JUMP = 0.5  # The share of the evidence that such a view leaves. Tuned on traffic.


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
        verdict: What the tallies amount to.
        waited: Clear frames since the last one that was classified.
        streak: How many views in a row have looked alike, and left the label as it was.
        descriptor: That of the last view that is taken to show the same vehicle.
        sure: Whether that view was settled and very familiar. Then a smaller change is a jump.
    """

    classes: Tally
    known: Tally
    verdict: VehicleClass
    waited: int = 0
    streak: int = 0
    descriptor: Floats | None = None
    sure: bool = False


def no_evidence(labels: tuple[str, ...]) -> Evidence:
    """Return the evidence of no frames, by which the target is unknown."""
    verdict = VehicleClass(UNKNOWN, 1.0, (*labels, UNKNOWN), (0.0,) * len(labels) + (1.0,))
    return Evidence(Tally(), Tally(), verdict)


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
    last, now, label = evidence.descriptor, reading.descriptor, evidence.verdict.label
    similarity = 1.0 if last is None or now is None else float(last @ now)
    answer = evidence.verdict.labels[int(reading.probabilities.argmax()) if log_odds > 0 else -1]
    differs = answer != label and not mistakes_last
    jumped = differs and similarity < (_STEADY if evidence.sure else _SAME_VEHICLE)
    contradicted = differs and log_odds > 0
    if jumped:  # The earlier views may be of another vehicle.
        decay *= 1 - weight * (1 - _AFTER_JUMP)
    if contradicted and (label == UNKNOWN or reading.probabilities.max() > _SURE):
        # It was hidden or turned until now, or the track has moved to another vehicle.
        decay = min(decay, _CONTRADICTED / max(evidence.known.views, _CONTRADICTED))
    # A target that has been recognised and now looks strange has probably only turned.
    turned = label != UNKNOWN and log_odds < 0 and not jumped
    say = 0.0 if turned and differs else weight * max(_probability(log_odds), _LEAST_SAY)
    logs = reading.trust * np.log(reading.probabilities + _FLOOR)
    classes = evidence.classes.plus(logs, say, decay)
    doubt = max(evidence.verdict.probabilities[-1], _LEAST_SAY) if turned else 1.0
    if turned and differs and reading.strangeness < _STILL_FAMILIAR:
        log_odds *= _LEAST_SAY
    known = evidence.known.plus(log_odds, weight * doubt, decay)
    logits = classes.tempered(1.0 if mistakes_last else correlation)
    odds, familiar = np.exp(logits - logits.max()), _probability(float(known.tempered(correlation)))
    probabilities = (*(odds * (familiar / odds.sum())).tolist(), 1 - familiar)
    best, labels = max(probabilities), evidence.verdict.labels
    verdict = VehicleClass(labels[probabilities.index(best)], best, labels, probabilities)
    if jumped and verdict.label == label:  # The next view is compared with the same one.
        return Evidence(classes, known, verdict, 0, 0, last, evidence.sure)
    settled = verdict.label == label and similarity >= _STEADY and not contradicted
    streak = evidence.streak + 1 if settled else 0
    sure = streak >= _SURE_VIEW[0] and reading.strangeness < _SURE_VIEW[1]
    return Evidence(classes, known, verdict, 0, streak, now, sure)


def _probability(log_odds: float) -> float:
    return (1 + math.tanh(log_odds / 2)) / 2
