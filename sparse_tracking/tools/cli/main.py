"""The `sparse-tracking` command: its subcommands, and how it reports what went wrong."""

import _thread
import argparse
import contextlib
import functools
import importlib
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from tqdm import tqdm

from sparse_tracking import __version__
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources import dropped
from sparse_tracking.io.sources.addresses import redacted, redacted_text
from sparse_tracking.tools.cli import robot_parameters

PROGRAM = "sparse-tracking"

_COMMANDS = (
    "demo",
    "track",
    "count",
    "shapes",
    "detect",
    "evaluate",
    "pick",
    "train",
    "gallery",
    "classify",
)
"""Modules of this package. Each has `register(subparsers)`, which sets `run(arguments)`."""
_WITHOUT_JAX = ("demo", "count", "shapes", "detect")
"""Commands that start sooner without importing it. The demo's nodes are other processes."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(*args, **{"allow_abbrev": False, **kwargs})
        # So that `--box -5,10,40,30` is a value, as it is from Python 3.13 on.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self._words: list[str] = []

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._words = list(sys.argv[1:] if args is None else args)
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        for word in self._words:  # A misplaced address is quoted, and may hold a password.
            message = message.replace(word, redacted(word))
        message = redacted_text(message)
        self.exit(2, f"{PROGRAM}: error: {message} (see {self.prog} --help)\n")


class _HungUp(KeyboardInterrupt):
    """The terminal has closed."""


def _hang_up(*_: object) -> NoReturn:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # The shell sends one more, during the clean-up.
    raise _HungUp


class _Messages(logging.Handler):
    """Prints each message once, above any progress bar, and without passwords."""

    def __init__(self) -> None:
        super().__init__()
        self.errors = 0
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        level = "note" if record.levelno == logging.INFO else record.levelname.lower()
        text = f"{PROGRAM}: {level}: {redacted_text(record.getMessage())}"
        self.errors += record.levelno >= logging.ERROR
        if text in self._said:
            return
        if record.levelno > logging.DEBUG:
            self._said.add(text)
        with contextlib.suppress(OSError):  # A terminal that has closed must not stop the work.
            tqdm.write(text, file=sys.stderr)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = _Parser(
        prog=PROGRAM, description="Detect, track and classify in thermal and visible footage."
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    subparsers = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )
    for name in _COMMANDS:
        importlib.import_module(f"sparse_tracking.tools.cli.{name}").register(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0, or 1 for bad input, 2 for bad usage and 130 when interrupted."""
    _silence_opencv()
    messages = _Messages()
    with _reporting(messages) as log:
        try:
            words = list(sys.argv[1:] if argv is None else argv)
            arguments = build_parser().parse_args(words)
            log.setLevel(logging.DEBUG if getattr(arguments, "debug", False) else logging.INFO)
            if arguments.command not in _WITHOUT_JAX:
                from sparse_tracking.runtime import claim_process

                claim_process()
            arguments = robot_parameters.applied(arguments, words)
            arguments.with_words = functools.partial(_with_words, words)
            with dropped.totals():
                status = arguments.run(arguments)
            sys.stdout.flush()
        except SystemExit as stop:
            if isinstance(stop.code, str):
                raise
            return stop.code or 0
        except InputError as error:
            log.error("%s", error)
        except BrokenPipeError:
            # The reader has left, as `head` does. Python would complain again on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 128 + signal.SIGPIPE
        except OSError as error:
            log.error("%s", f"{error.filename}: {error.strerror}" if error.filename else error)
        except KeyboardInterrupt as stop:
            log.error("%s", "; ".join(["interrupted", *stop.args]))
            return 128 + (signal.SIGHUP if isinstance(stop, _HungUp) else signal.SIGINT)
        else:
            return int(status or messages.errors > 0)
    return 1


def _with_words(words: list[str], more: Sequence[str]) -> argparse.Namespace:
    """Return the arguments of a command line with `more` options after its own."""
    end = words.index("--") if "--" in words else len(words)
    words = [*words[:end], *more, *words[end:]]
    return robot_parameters.applied(build_parser().parse_args(words), words)


def _silence_opencv() -> None:
    """Keep the codecs from printing their own complaints beside our one message."""
    silent = os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT") == "SILENT"
    if silent and "cv2" in sys.modules:  # Once it is loaded, it no longer reads the variable.
        opencv = sys.modules["cv2"]
        getattr(opencv.utils, "logging", opencv).setLogLevel(0)


@contextlib.contextmanager
def _reporting(handler: logging.Handler) -> Iterator[logging.Logger]:
    """Print the package's warnings, and let SIGTERM and SIGHUP clean up as Ctrl-C does."""
    log = logging.getLogger("sparse_tracking")
    with contextlib.ExitStack() as stack:
        log.addHandler(handler)
        stack.callback(log.removeHandler, handler)
        stack.callback(log.setLevel, log.level)
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
            if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As under nohup.
                stack.callback(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, _hang_up))
            stack.enter_context(_repeating_lost_interrupts())
        yield log


@contextlib.contextmanager
def _repeating_lost_interrupts() -> Iterator[None]:
    """Raise again a Ctrl-C that Python drops, as it does in JAX's garbage-collection callback."""
    before, timers = sys.unraisablehook, list[threading.Timer]()

    def hook(lost: "sys.UnraisableHookArgs") -> None:
        if issubclass(lost.exc_type, KeyboardInterrupt):
            # Later, since it would be dropped in this hook too.
            timers.append(threading.Timer(0.05, _thread.interrupt_main, [signal.SIGTERM]))
            timers[-1].start()
        else:
            before(lost)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = before
        for timer in timers:
            timer.cancel()
