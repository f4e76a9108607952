"""Finished runs on disk, so that an interrupted evaluation goes on where it stopped."""

import contextlib
import functools
import hashlib
import json
import os
from pathlib import Path

import cv2

import sparse_tracking
from sparse_tracking.errors import InputError
from sparse_tracking.io.files import cache_folder, written_whole
from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tools.evaluation.jobs import Job
from sparse_tracking.tools.truth.formats import files_of

_REPORTS = (".json", ".html", ".csv", ".svg")


class RunStore:
    """A file a run, named after all that it depends on: the job, its files and our code."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._paths: dict[Job, Path] = {}
        self._fingerprint = functools.cache(_fingerprint)
        self._truth_mark = functools.cache(_truth_mark)

    def load(self, job: Job) -> Json | None:
        """Return the job's result, if it has finished before."""
        try:
            run = json.loads(self._path(job).read_bytes())
        except (OSError, ValueError):
            return None
        return run if isinstance(run, dict) and run.keys() & {"tracks", "found"} else None

    def save(self, job: Job, run: Json) -> None:
        """Keep a result."""
        with written_whole(self._path(job)) as scratch:
            scratch.write_text(json.dumps(run), "utf-8")

    def clear(self) -> None:
        """Remove the results that were loaded or saved."""
        for path in self._paths.values():
            path.unlink(missing_ok=True)

    def _path(self, job: Job) -> Path:
        if job not in self._paths:
            marks = [self._fingerprint(path) for path in _inputs(job)]
            marks += [self._truth_mark(job.footage.truth)] if job.footage.truth else []
            key = hashlib.sha256(ascii((job, marks, _code_version())).encode()).hexdigest()
            self._paths[job] = self.folder / f"{key[:24]}.json"
        return self._paths[job]


def default_folder() -> Path:
    """Return where unfinished evaluations are kept when they have no report folder."""
    return cache_folder() / "runs"


def _inputs(job: Job) -> list[Path]:
    """Return the files and folders that a job may read."""
    footage = job.footage
    named = [footage.path, job.gallery, job.weights, job.plan.network, job.view.mask]
    named.append(job.plan.recording_for(footage.path))
    named.append(job.tracker if job.recorded else None)
    named += [value for _, value in job.geometry if isinstance(value, Path)]
    named += [path for _, other in job.others for path in _inputs(other)]
    return [Path(name) for name in named if name]


def _truth_mark(path: Path) -> str:
    try:
        return "".join(map(_fingerprint, files_of(path)))
    except (InputError, OSError):
        return ""  # The run fails with the cause, and so is never stored.


def _fingerprint(path: Path) -> str:
    """Digest the names, sizes and times of a file, or of a folder's footage."""
    digest = hashlib.sha256(os.fsencode(os.path.realpath(path)))
    for file in sorted([path, *path.glob("*"), *path.glob("*/*")]):
        # A report may be written inside the folder that it is about.
        if file.is_file() and (file == path or file.suffix not in _REPORTS):
            with contextlib.suppress(OSError):
                status = file.stat()
                digest.update(ascii((file.name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


@functools.cache
def _code_version() -> str:
    digest = hashlib.sha256(cv2.__version__.encode())
    for file in sorted(Path(sparse_tracking.__file__).parent.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()
