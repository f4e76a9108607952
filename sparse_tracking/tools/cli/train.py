"""`sparse-tracking train`: fine-tune a detection network on labelled footage."""

import argparse
import contextlib
import importlib.util
import logging
import math
import os
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs.replacing import check_outputs
from sparse_tracking.tools.cli import options, truth_options
from sparse_tracking.tools.cli.stopping import noting_signals

if TYPE_CHECKING:
    from sparse_tracking.detection.network.model import NetworkModel
    from sparse_tracking.detection.network.settings import NetworkSettings
    from sparse_tracking.tools.training.classes import Classes
    from sparse_tracking.tools.training.keeping import Output
    from sparse_tracking.tools.training.split import Split
    from sparse_tracking.tools.training.trainer import Trainer

_SETTINGS = ("size", "polarity", "names", "channels", "levels", "layout")
"""Those of `net.` that bear on training."""
_LOG = logging.getLogger(__name__)


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "train",
        help="fine-tune a YOLOX network on your labelled footage",
        description="Fine-tune a YOLOX network on the CPU, and score it on frames held out.",
    )
    add = parser.add_argument
    add(
        "sources",
        nargs="+",
        type=options.source_type,
        metavar="SOURCE",
        help="a data set's folder; or a video, a folder of pictures, a sequence folder or a bag",
    )
    add("--network", type=Path, required=True, metavar="F.onnx", help="the YOLOX to start from")
    add("--out", type=Path, required=True, metavar="G.onnx", help="where to write the new one")
    add("--steps", type=int, metavar="N", help="stop after N steps (default: by the frames)")
    add("--minutes", type=float, metavar="M", help="stop after M minutes of training")
    add("--seed", type=int, default=0, help="the random seed (default 0)")
    add("--jobs", type=options.parse_count, metavar="N", help="cores to use (default: up to 4)")
    add("--keep-empty", action="store_true", help="all frames listed without a box are empty")
    options.add_overwrite_option(parser)
    options.add_settings_option(parser, "net.size=768 or net.polarity=normal")
    options.add_source_options(parser)
    truth_options.add_options(parser, one_target=False)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Train, write the network and print its scores. After a signal, return 128 and its number."""
    _check(arguments)
    from sparse_tracking.tools.training.keeping import Output
    from sparse_tracking.tools.training.optimiser import BATCH
    from sparse_tracking.tools.training.trainer import Budget, Trainer, open_trainable

    check_outputs([(arguments.out, "")], [arguments.network], overwrite=arguments.overwrite)
    stock, graph = open_trainable(arguments.network, _network_settings(arguments))
    output = Output(arguments.out)
    with tempfile.TemporaryDirectory(prefix="sparse-tracking-") as scratch:
        data, classes = _read(arguments, stock, Path(scratch))
        budget = Budget(arguments.steps or math.inf, arguments.minutes or math.inf)
        budget = Budget.usual(len(data.training)) if budget == Budget() else budget
        trainer = Trainer(stock, graph, data, classes)
        cores = os.sched_getaffinity(0) if sys.platform == "linux" else range(os.cpu_count() or 1)
        threads = min(arguments.jobs or len(cores), BATCH)
        _say(f"compiling, then training on {threads} core{'s' * (threads > 1)}")
        with noting_signals() as signals:
            trainer.run(budget, arguments.seed, threads, output.keep, lambda: bool(signals))
            if trainer.best is None:
                raise KeyboardInterrupt("nothing was trained yet")
            written = output.finish(trainer.best, complete=not signals)
    with contextlib.suppress(OSError):  # After SIGHUP there is no terminal.
        _report(trainer, written, output, stopped=bool(signals))
    return 128 + signals[0] if signals else 0


def _check(arguments: argparse.Namespace) -> None:
    from sparse_tracking.detection.network import import_runtime

    if missing := [m for m in ("onnx", "onnxruntime", "optax") if not importlib.util.find_spec(m)]:
        raise InputError(
            f'training needs {" and ".join(missing)}; install it with pip install ".[train]" in '
            "sparse_tracking's folder"
        )
    import_runtime()
    for name in ("steps", "minutes"):
        if (value := getattr(arguments, name)) is not None and not 0 < value < math.inf:
            raise InputError(f"--{name} must be more than 0, not {value:g}")
    if arguments.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {arguments.seed}")
    if not all(isinstance(source, Path) for source in arguments.sources):
        raise InputError("a live source has no labels; record it, and label frames of that")


def _network_settings(arguments: argparse.Namespace) -> "NetworkSettings":
    from sparse_tracking.detection.network.settings import NetworkSettings
    from sparse_tracking.settings import override

    known = [f"net.{name}" for name in _SETTINGS]
    for name, _ in arguments.settings:
        if name not in known:
            raise InputError(f"{name} has no effect on training; those that do: {', '.join(known)}")
    changes = {name.removeprefix("net."): value for name, value in arguments.settings}
    return override(NetworkSettings(), changes, "net.")


def _read(
    arguments: argparse.Namespace, stock: "NetworkModel", scratch: Path
) -> tuple["Split", "Classes"]:
    """Read the labelled frames into `scratch`, and say what will be learned from which."""
    import numpy as np

    from sparse_tracking.imaging.view import View
    from sparse_tracking.tools.training import classes as choosing
    from sparse_tracking.tools.training.dataset import Dataset, open_labelled
    from sparse_tracking.tools.training.examples import IGNORED
    from sparse_tracking.tools.training.finding import find_labelled
    from sparse_tracking.tools.training.split import split

    view, reading = options.view_from(arguments), truth_options.options_from(arguments)
    dataset = Dataset(scratch, stock, lambda: View(view), reading, arguments.keep_empty)
    for item in find_labelled(arguments.sources, arguments.truth):
        source = open_labelled(item, arguments.topic, arguments.start, arguments.end, arguments.fps)
        mask = Path(arguments.mask) if arguments.mask else None
        check_outputs([(arguments.out, "")], [item.labels, mask, *source.files], overwrite=True)
        with options.writing([scratch]):
            _say(f"read {dataset.add(item, source)}")
    if not dataset.kinds:
        raise InputError("no box is left to learn from; check --truth-classes, --start and --end")
    classes = choosing.choose(dataset.kinds, stock.names)
    numbers = np.array([*(classes.numbers[kind] for kind in dataset.kinds), IGNORED])
    data = split([one._replace(classes=numbers[one.classes]) for one in dataset.examples])
    _say(choosing.describe(classes, stock.names))
    _say(f"learning from {len(data.training)} frames; holding out {data.reading}")
    return data, classes


def _report(trainer: "Trainer", written: Path, output: "Output", *, stopped: bool) -> None:
    from sparse_tracking.tools.training.precision import comparison, is_better

    assert trainer.best is not None
    before, (_, step, after) = trainer.before, trainer.best
    print(comparison(before, after))
    _say(
        f"wrote {written}: the weights of step {step} of {trainer.steps}, polarity "
        f"{trainer.polarity}, threshold {after.threshold:g}"
    )
    if stopped:
        _LOG.warning("training was interrupted, so that is only the best so far")
    if not is_better(after, before):
        _LOG.warning(
            "the result is no better than the stock network (AP %.3f against %.3f): keep using "
            "that, or label more and more varied frames, check the labels, or train for longer",
            *(after.overall.ap, before.overall.ap),
        )
    if written != output.path:
        _LOG.warning("the earlier %s is left as it was", output.path)


def _say(text: str) -> None:
    print(text, file=sys.stderr)
