"""Telling the user what a network does not report: classes that are left out, or anything."""

import logging
from collections.abc import Collection, Mapping, Sequence

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network import names as naming
from sparse_tracking.detection.network.layouts import CONFIDENT

_FIRST_PATIENCE = 30  # Passes, for a network that has never found anything: a second or more.
_PATIENCE = 3000  # The same for one that has, since a road may be empty for minutes.
_MOST_LISTED = 60  # All of xView's classes.
_COCO_LISTED = 3
_LOG = logging.getLogger(__name__)


def tell_classes(names: Sequence[str], labels: str) -> list[str]:
    """Say which classes `net.labels` reports and which not, and return the former.

    It is a warning where the default leaves out classes other than COCO's, which may be vehicles.
    """
    wanted = naming.wanted(names, labels)
    reported = [names[number] for number in sorted(wanted)]
    others = [name for n, name in enumerate(names) if n not in wanted and naming.is_used(name)]
    if not others:
        _LOG.info("the network reports all its classes: %s", _listing(reported, _MOST_LISTED))
        return reported
    unusual = [name for name in others if name.lower() not in naming.COCO_80]
    others = unusual + [name for name in others if name not in unusual]
    _LOG.log(
        logging.WARNING if unusual and not labels else logging.INFO,
        "the network reports %s, and not %s; net.labels chooses",
        _listing(reported, _MOST_LISTED),
        _listing(others, min(len(unusual) + _COCO_LISTED, _MOST_LISTED)),
    )
    return reported


def _listing(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


class Watch:
    """Warns, once, when a network has long found none of the `reported` classes with confidence."""

    def __init__(self, reported: Collection[str]) -> None:
        self._reported = set(reported)
        self._patience, self._passes, self._said = _FIRST_PATIENCE, 0, False
        self._best: dict[str, float] = {}

    @property
    def wants_scores(self) -> bool:
        """Whether a warning is near enough to need `note_scores`."""
        return not self._said and self._passes >= self._patience - _FIRST_PATIENCE

    def note_scores(self, scores: Mapping[str, float]) -> None:
        """Take each class's highest score in a picture."""
        self._best = {name: max(score, self._best.get(name, 0.0)) for name, score in scores.items()}

    def note_pass(self, found: Sequence[Detection]) -> None:
        """Take what a pass has found."""
        self._passes += 1
        if any(one.score >= CONFIDENT for one in found):
            self._patience, self._passes, self._best = _PATIENCE, 0, {}
        elif self._passes >= self._patience and not self._said:
            self._said = True
            _LOG.warning("%s", self._explain())

    def _explain(self) -> str:
        best = max((self._best.get(name, 0.0) for name in self._reported), default=0.0)
        text = (
            f"the network has found nothing in {self._passes} passes: its best score lately was "
            f"{best:.3f}, and {CONFIDENT} is confident"
        )
        if sure := [name for name, score in self._best.items() if score >= CONFIDENT > best]:
            return f"{text}; it did find {', '.join(sure)}: see net.labels and net.names"
        return (
            f"{text}; if there are targets, it may be quantised too coarsely (try the float "
            "file), or need another net.levels, net.channels, net.polarity, net.layout, net.size "
            "or net.threshold"
        )
