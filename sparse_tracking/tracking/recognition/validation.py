"""Cross-validation within a gallery, and the probabilities that it justifies."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Floats

FOLDS = 5
NEVER_HELD_OUT = -1

_USUAL_SHARPNESS = 5.0
_BIAS_PENALTY = 0.02
_LEAST_TRUST = 0.05


class Calibration(NamedTuple):
    """Turns a classifier's scores into probabilities, with every class as likely beforehand.

    Attributes:
        sharpness: Multiplies the scores.
        biases: `(classes,)`, added to them then.
        trust: `(classes,)`, up to 1: what a view's log-probabilities are worth to a track, by
            the view's answer. It is low for an answer that was often wrong for held-out pictures.
    """

    sharpness: float
    biases: NDArray[np.float64]
    trust: NDArray[np.float64]

    def probabilities(self, scores: Floats) -> NDArray[np.float64]:
        """Return the probabilities of `(..., classes)` scores."""
        logits = self.sharpness * scores + self.biases
        odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=-1, keepdims=True))


def assign_folds(classes: NDArray[np.int32], sources: NDArray[np.str_]) -> NDArray[np.int64]:
    """Return the fold in which each picture is held out.

    Pictures of one source are alike, so a source is held out whole. A class that would then
    vanish is cut into runs of consecutive pictures instead, and a lone picture is always kept.
    """
    names, source = np.unique(sources, return_inverse=True)
    counts = np.zeros((len(names), classes.max() + 1))
    np.add.at(counts, (source, classes), 1)
    shares = counts / counts.sum(axis=0)
    loads, fold_of = np.zeros((FOLDS, shares.shape[1])), np.zeros(len(names), np.int64)
    for largest in np.argsort(-shares.sum(axis=1), kind="stable"):
        fold_of[largest] = (loads @ shares[largest]).argmin()
        loads[fold_of[largest]] += shares[largest]
    folds = fold_of[source]
    for number in np.flatnonzero(loads.max(axis=0) > 0.9):
        members = np.flatnonzero(classes == number)
        runs = np.arange(len(members)) * FOLDS // len(members)
        folds[members] = runs if len(members) > 1 else NEVER_HELD_OUT
    return np.asarray(folds)


def calibrate(scores: Floats, classes: NDArray[np.int32]) -> Calibration:
    """Fit held-out `(count, classes)` scores to their true classes, each class weighing the same.

    As in Platt's method, the targets fall short of certainty by one picture, so a gallery that
    makes no mistake on itself still leaves room for one.
    """
    count, kinds = scores.shape
    if count == 0:
        return Calibration(_USUAL_SHARPNESS, np.zeros(kinds), np.ones(kinds))
    members = np.bincount(classes, minlength=kinds)[classes][:, None]
    targets = (np.eye(kinds)[classes] * members + 1 / kinds) / (members + 1)
    weights = 1 / (members * len(np.unique(classes)))

    def loss(values: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        biases = values[1:]
        logs = scipy.special.log_softmax(values[0] * scores + biases, axis=1)
        errors = weights * (np.exp(logs) - targets)
        slopes = np.append((errors * scores).sum(), errors.sum(axis=0) + _BIAS_PENALTY * biases)
        return -(weights * targets * logs).sum() + _BIAS_PENALTY / 2 * biases @ biases, slopes

    bounds = [(0.5, 100.0)] + [(-5.0, 5.0)] * kinds
    start = np.append(_USUAL_SHARPNESS, np.zeros(kinds))
    best = scipy.optimize.minimize(loss, start, jac=True, bounds=bounds).x
    logits = best[0] * scores + best[1:]
    answered = (logits.argmax(axis=1) == answer for answer in range(kinds))
    trust = [_trust(logits[own], (weights * targets)[own]) for own in answered]
    return Calibration(float(best[0]), best[1:], np.array(trust))


def _trust(logits: NDArray[np.float64], targets: NDArray[np.float64]) -> float:
    """Return the factor at which pictures with one answer are, on average, as sure as right.

    The sharpness cannot see to that, as it is shared: a class that collects whatever fits nowhere
    would be as sure as one that is never mistaken.
    """
    answers = np.eye(logits.shape[1])[logits.argmax(axis=1)]

    def excess(trust: float) -> float:
        claimed = scipy.special.softmax(trust * logits, axis=1) * targets.sum(axis=1)[:, None]
        return float(((claimed - targets) * answers).sum())

    if len(logits) == 0 or excess(1.0) <= 0:
        return 1.0
    if excess(_LEAST_TRUST) >= 0:
        return _LEAST_TRUST
    return float(scipy.optimize.brentq(excess, _LEAST_TRUST, 1.0))


def confusion(
    truth: NDArray[np.int32], guesses: NDArray[np.int32] | NDArray[np.int64], kinds: int
) -> NDArray[np.int64]:
    """Return counts, with a row for each true class and a column for each guess."""
    return np.bincount(truth * kinds + guesses, minlength=kinds**2).reshape(kinds, kinds)


def balanced_accuracy(counts: NDArray[np.int64]) -> float:
    """Return the mean recall of those classes of a confusion matrix that occur."""
    totals = counts.sum(axis=1)
    return float((counts.diagonal()[totals > 0] / totals[totals > 0]).mean())
