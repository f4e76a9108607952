"""A run's outputs, which keep what was done however the run ends."""

import contextlib
import dataclasses
import logging
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from sparse_tracking.errors import InputError
from sparse_tracking.io.files import behind_link, new_file, new_partial, put_in_place, set_aside
from sparse_tracking.io.outputs import replacing
from sparse_tracking.io.sources import dropped
from sparse_tracking.tools.cli.stopping import noting_signals

ItemT = TypeVar("ItemT")
Opener = Callable[[Any], contextlib.AbstractContextManager[Callable[[Any], None]]]
"""Given the file to write, it yields a function that appends one item."""

_RESERVE = 64 * 2**20
"""Bytes of a disk that bulky outputs leave, to close in and for the tables to go on in."""
_POLL = 0.1
_LOG = logging.getLogger(__name__)


@dataclasses.dataclass
class _Output:
    """`path` is the name that was asked for, and `file` where it is now; None for a stream."""

    path: Path | None
    file: Path | None
    opener: Opener
    bulky: bool = False
    folder: bool = False
    group: str = ""
    seen: os.stat_result | None = None
    reserve: float = 0
    stack: contextlib.ExitStack = dataclasses.field(default_factory=contextlib.ExitStack)
    append: Callable[[Any], None] = print
    failed: bool = False


class Run:
    """Writes outputs side by side, until the items end, a signal comes or the source fails.

    A file is written as `NAME.partial.EXT`, and gets its name when it is complete. A camera has no
    end, so its files have their names from the start, and are begun anew if they are taken away.
    An earlier file is set aside where it or the new one is a camera's.
    An output that fails is closed as partial, and the others go on. A camera's table keeps its
    name even then, as others may be reading it. What was left out is said as the run ends.

    Args:
        camera: The source, if it is live. Ctrl-C and SIGTERM are then the normal end.

    Attributes:
        signals: Those that have come.
        count: How many items have been written.
        status: The exit status.
        group: That of the outputs which are added next. One with none gets every item.
    """

    def __init__(self, camera: Any = None) -> None:
        self._camera, self._cut, self.group = camera, "", ""
        self._outputs: list[_Output] = []
        self._stack = contextlib.ExitStack()
        self.count = self.status = 0

    def __enter__(self) -> "Run":
        self._stack.enter_context(dropped.totals())
        self.signals = self._stack.enter_context(noting_signals())
        if self._camera is not None:
            done = threading.Event()
            self._stack.callback(done.set)
            threading.Thread(target=self._wake_camera, args=[done], daemon=True).start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._stack:
            _forget_closed_terminal()
            complete = kind is None and not self._cut
            # On a stack, so that each is closed whatever happens to another; the first one first.
            with contextlib.ExitStack() as closing:
                for output in reversed(self._outputs):
                    closing.callback(self._close, output, complete)
            kept = f"what was done is in {self.written}" if self.written else ""
            if self._cut or (kind and kept):
                _LOG.error("%s", "; ".join(filter(None, (self._cut or "cut short", kept))))

    @property
    def has_outputs(self) -> bool:
        """Whether any has been added."""
        return bool(self._outputs)

    @property
    def written(self) -> str:
        """The files, under the names that they have now."""
        return ", ".join(str(output.file) for output in self._outputs if output.file)

    def add(
        self, path: Path | None, opener: Opener, *, bulky: bool = False, folder: bool = False
    ) -> Callable[[Any], None]:
        """Open an output, and return a function that writes an item to it alone.

        Args:
            path: Its name; None if it is no file.
            opener: Opens it.
            bulky: It ends before the disk is quite full.
            folder: It is a new folder.
        """
        self._outputs.append(output := _Output(path, None, opener, bulky, folder, self.group))
        try:
            self._open(output)
        except (OSError, InputError) as error:
            if path is None:
                raise
            raise InputError(f"cannot write {path}: {_reason(error)}") from error
        return lambda item: self._append(output, item)

    def until_stopped(self, items: Iterable[ItemT]) -> Iterator[ItemT]:
        """Yield the items until a signal comes, they fail, or no output is left."""
        begun = False
        try:
            for item in items:
                begun = True
                yield item
                if self.signals or (self._outputs and all(one.failed for one in self._outputs)):
                    break
        except (InputError, OSError) as error:
            if not begun:
                raise
            self._cut, self.status = str(error), 1
        for number in self.signals:
            if self._camera is None or number == signal.SIGHUP or not begun:
                self._cut = f"interrupted by {signal.Signals(number).name}"
                self.status = 128 + number

    def write(self, item: Any, group: str = "") -> None:
        """Give an item to every output of its `group` that still works."""
        self.count += 1
        for output in self._outputs:
            if output.group in ("", group):
                self._append(output, item)

    def _open(self, output: _Output) -> None:
        path, folder = output.path, output.folder
        if path is not None and self._camera is None:
            output.file = new_partial(path, folder=folder)
        elif path is not None:
            if path.is_dir() and not folder:
                raise InputError("it is a folder")
            earlier = _set_aside(path) if path.exists() and path.stat().st_size else None
            new_file(real := behind_link(path), folder=folder, like=earlier)
            output.file = real
        if output.file and output.bulky:
            output.reserve = min(_RESERVE, shutil.disk_usage(output.file).free / 4)
        output.append = output.stack.enter_context(output.opener(output.file))
        if output.file and self._camera is not None:
            replacing.claim(output.file, output.stack)
            output.seen = output.file.stat()

    def _follow_rotation(self, output: _Output) -> None:
        """Begin a camera's file anew if it has been moved, deleted or emptied, as by logrotate."""
        if output.file is None or (before := output.seen) is None:
            return
        with contextlib.suppress(FileNotFoundError):
            output.seen = now = output.file.stat()
            if os.path.samestat(now, before) and now.st_size >= before.st_size:
                return
        _LOG.info("%s has been taken away, and is begun anew", output.path)
        with contextlib.suppress(OSError, InputError):
            output.stack.close()
        self._open(output)
        output.file.chmod(before.st_mode)

    def _append(self, output: _Output, item: Any) -> None:
        if output.failed:
            return
        try:
            self._follow_rotation(output)
            output.append(item)
            if output.reserve and shutil.disk_usage(output.file or ".").free < output.reserve:
                raise InputError("the disk is nearly full")
        except (OSError, InputError) as error:
            if output.path is None:
                raise
            with contextlib.suppress(OSError, InputError):
                output.stack.__exit__(type(error), error, None)
            self._give_up(output, error)

    def _close(self, output: _Output, complete: bool) -> None:
        if not self.count:
            with contextlib.suppress(OSError, InputError):
                output.stack.close()
            if output.file:
                shutil.rmtree(output.file) if output.file.is_dir() else output.file.unlink(True)
            output.file = None
        elif not output.failed:
            try:
                output.stack.close()
                if complete and output.file and output.path and self._camera is None:
                    if replacing.recognise(output.path).from_camera:
                        _set_aside(output.path)
                    put_in_place(output.file, output.path)
                    output.file = output.path
            except (OSError, InputError) as error:
                self._give_up(output, error)

    def _give_up(self, output: _Output, error: Exception) -> None:
        output.failed, self.status = True, self.status or 1
        if output.bulky and output.path and output.file == output.path:
            with contextlib.suppress(OSError):
                partial = new_partial(output.path, folder=output.path.is_dir())
                output.file = output.path.replace(partial)
        _LOG.error(
            "cannot write %s: %s; what it has is in %s", output.path, _reason(error), output.file
        )

    def _wake_camera(self, done: threading.Event) -> None:
        """End a wait for a silent camera at a signal."""
        while not done.wait(_POLL):
            if self.signals:
                self._camera.close()
                return


def _set_aside(path: Path) -> Path:
    kept = set_aside(path)
    _LOG.info("the earlier %s is kept as %s", path, kept)
    return kept


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)


def _forget_closed_terminal() -> None:
    """Send messages nowhere once their terminal has gone, as writing to it is an error."""
    for descriptor in (1, 2):
        try:
            os.write(descriptor, b"")
        except OSError:
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), descriptor)
