"""Keeping a run's best weights on disk, without harm to an earlier run's."""

import logging
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.io.files import new_partial, put_in_place, written_whole
from sparse_tracking.tools.training.trainer import Checkpoint

_LOG = logging.getLogger(__name__)


class Output:
    """The file `path`, and beside it `partial`, which holds the best so far during a run.

    Raises:
        InputError: It cannot be written. That shows at once, and not after the training.
    """

    def __init__(self, path: Path) -> None:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        self.path = path
        self.partial: Path | None = None
        self._kept: Checkpoint | None = None
        probe = path.with_name(f".{path.name}.probe")
        with written_whole(probe):
            pass
        probe.unlink()

    def keep(self, best: Checkpoint) -> None:
        """Write a checkpoint. If the disk is full, the last one stays and training goes on."""
        try:
            self.partial = self.partial or new_partial(self.path)
            with written_whole(self.partial) as scratch:
                scratch.write_bytes(best.file)
            self._kept = best
        except (OSError, InputError) as error:
            reason = getattr(error, "strerror", None) or error
            _LOG.warning("cannot write %s (%s); make room before training ends", self.path, reason)
            if self.partial and self._kept is None:
                self.partial.unlink(missing_ok=True)
                self.partial = None

    def finish(self, best: Checkpoint, *, complete: bool) -> Path:
        """Return where `best` now is. Only a complete run replaces an earlier file."""
        if self._kept is not best:
            self.keep(best)
        if self._kept is not best or self.partial is None:
            left = f"; {self.partial} has those of step {self._kept.step}" if self._kept else ""
            raise InputError(f"cannot write the best weights to {self.path}{left}")
        if complete or not self.path.exists():
            put_in_place(self.partial, self.path)
            return self.path
        return self.partial
