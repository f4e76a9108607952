"""Rerun's viewer as a process of its own, fed so that it can never hold up the tracking."""

import contextlib
import importlib.util
import logging
import os
import queue
import subprocess
import sys
import threading
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.io.files import cache_folder
from sparse_tracking.io.outputs.rerun_log import RerunLog, Snapshot, import_rerun
from sparse_tracking.world.counting.counter import Event, TrafficCounter

_BACKLOG = 30
"""Frames that may wait for the viewer: about a second."""
_PARTING = 3.0
"""Seconds that it gets for those at the end."""
_OPTIONS = ("--bind", "127.0.0.1", "--port", "auto", "--memory-limit", "25%")
_STATE = '{"app": "(app_options: (check_for_updates_on_startup: false))"}'
"""The viewer has no option for this, only its saved state."""
_LOG = logging.getLogger(__name__)


def check_viewable() -> None:
    """Say what to do if no viewer can be opened here."""
    import_rerun()
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        raise InputError(
            "--view needs a display, and there is none; record with --rrd run.rrd, and open that "
            "with `rerun run.rrd` where there is one"
        )


class Viewer:
    """Shows frames as far as the viewer keeps up. Its window outlives the run, for scrubbing."""

    def __init__(self, counter: TrafficCounter, *, metres: bool) -> None:
        self._recording = RerunLog()
        self._bytes = self._recording.stream.binary_stream()
        self._recording.begin(counter, metres=metres)
        self._waiting = queue.Queue[Snapshot | None](_BACKLOG)
        self._skipped, self._unsent = 0, list[Event]()
        self._log = cache_folder() / "viewer" / "log.txt"
        try:
            self._process = _start(self._log)
        except OSError as error:
            raise InputError(f"cannot start the viewer: {error}") from error
        self._thread = threading.Thread(target=self._feed, name="viewer", daemon=True)
        self._thread.start()

    def show(self, now: Snapshot) -> None:
        """Offer a frame. The events of one that is skipped go with the next."""
        if not self._thread.is_alive():
            return
        events = [*self._unsent, *now.events]
        try:
            self._waiting.put_nowait(now._replace(events=events))
            self._unsent = []
        except queue.Full:
            self._skipped, self._unsent = self._skipped + 1, events[-100 * _BACKLOG :]

    def close(self) -> None:
        """Send what is waiting, if that is quick, and say what was left out."""
        if self._thread.is_alive():
            with contextlib.suppress(queue.Full):
                self._waiting.put(None, timeout=_PARTING)
                self._thread.join(_PARTING)
        if self._skipped:
            _LOG.warning("the viewer was too slow for %d frames; --rrd keeps all", self._skipped)

    def _feed(self) -> None:
        assert self._process.stdin is not None
        try:
            with self._process.stdin as pipe:
                while (now := self._waiting.get()) is not None:
                    self._recording.log(now)
                    data = memoryview(self._bytes.read() or b"")
                    while data:
                        data = data[pipe.write(data) :]
        except OSError:
            _LOG.warning("the viewer has closed, and tracking goes on; its log is %s", self._log)


def _start(log: Path) -> "subprocess.Popen[bytes]":
    """Start a viewer that reads its standard input, with settings apart from the user's own."""
    home = log.parent
    (home / "rerun").mkdir(parents=True, exist_ok=True)
    (home / "rerun" / "app.ron").write_text(_STATE, encoding="utf-8")
    # Rerun sends no analytics where CI is set.
    environment = {**os.environ, "XDG_DATA_HOME": str(home), "CI": "true"}
    environment.pop("FORCE_RERUN_ANALYTICS", None)
    launcher = "rerun_cli" if importlib.util.find_spec("rerun_cli") else "rerun"
    with log.open("wb") as stream:
        return subprocess.Popen(
            [sys.executable, "-m", launcher, *_OPTIONS, "--hide-welcome-screen", "-"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=stream,
            stderr=stream,
            env=environment,
            start_new_session=True,  # Ctrl-C ends the run, not the window.
        )
