"""A training run: its budget, its checks on the held-out frames, and the best weights so far."""

import concurrent.futures
import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import onnx
from tqdm import tqdm

from sparse_tracking.detection.network.detector import Network
from sparse_tracking.detection.network.layouts import CONFIDENT
from sparse_tracking.detection.network.metadata import to_metadata
from sparse_tracking.detection.network.model import NetworkModel, examine
from sparse_tracking.detection.network.opening import open_model
from sparse_tracking.detection.network.session import Session
from sparse_tracking.detection.network.settings import USUAL_SIZE, NetworkSettings
from sparse_tracking.errors import InputError
from sparse_tracking.tools.training import precision
from sparse_tracking.tools.training.augmentation import Augmenter
from sparse_tracking.tools.training.classes import Classes, starting_weights
from sparse_tracking.tools.training.examples import TrainingFrame
from sparse_tracking.tools.training.export import exported
from sparse_tracking.tools.training.graph import Graph, Weights
from sparse_tracking.tools.training.optimiser import Optimiser, cells_of
from sparse_tracking.tools.training.precision import DetectorScores
from sparse_tracking.tools.training.split import Split

_STEPS_A_FRAME, _STEPS = 20, (300, 6000)  # Tuned on thermal streets.
_CHECKS = 8  # In a run.
_LEAST_BETWEEN_CHECKS = 20  # Steps.
_POLARITY_FRAMES = 40  # On which the two are compared.
_NOISE = 0.01  # Of AP on a few frames. Later weights that come this close are the better bet.
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left{postfix}"


class Budget(NamedTuple):
    """A run ends after its steps or its minutes, whichever come first."""

    steps: float = math.inf
    minutes: float = math.inf

    @classmethod
    def usual(cls, frames: int) -> "Budget":
        """Return the budget for that many training frames. Few are soon learned by heart."""
        return cls(min(max(_STEPS_A_FRAME * frames, _STEPS[0]), _STEPS[1]))


class Checkpoint(NamedTuple):
    """Weights as an ONNX file, their step, and their scores on the held-out frames."""

    file: bytes
    step: int
    scores: DetectorScores


def open_trainable(path: Path, settings: NetworkSettings) -> tuple[NetworkModel, Graph]:
    """Load a network for detection and for training, or say why it cannot be trained."""
    try:
        if str(path).lower() == "detr" or path.is_dir() or path.suffix == ".safetensors":
            raise InputError("only a YOLOX in an ONNX file can be trained")
        model = open_model(str(path), settings)
        if model.kind != "yolox":
            raise InputError(f"its layout is {model.kind}; only the layout yolox can be trained")
        return model, Graph(onnx.load(path))
    except InputError as error:
        raise InputError(f"network {path}: {error}") from error


class Trainer:
    """Fine-tunes `graph`, which is `stock`'s.

    Attributes:
        before: The stock network's scores on the held-out frames.
        polarity: That in which the new network sees grey frames.
        best: The best weights so far; None before the first check.
        steps: Those taken so far.
    """

    def __init__(self, stock: NetworkModel, graph: Graph, data: Split, classes: Classes) -> None:
        self._stock, self._graph, self._data, self._classes = stock, graph, data, classes
        self.before = self._score(stock, data.held_out)
        self.polarity = self._better_polarity()
        self.best: Checkpoint | None = None
        self.steps, self._highest = 0, 0.0

    def run(
        self,
        budget: Budget,
        seed: int,
        threads: int,
        keep: Callable[[Checkpoint], None],
        stopped: Callable[[], bool],
    ) -> None:
        """Train until the budget is spent or `stopped()`, and `keep` each new best."""
        stock, graph, began = self._stock, self._graph, time.monotonic()
        inverted = self.polarity == "inverted"
        optimiser = Optimiser(
            graph,
            starting_weights(graph, self._classes, stock.names),
            Augmenter(self._data.training, cells_of(graph), inverted=inverted),
            stock.layout.preprocessing,
            seed,
        )
        # Compiling counts, but may not take all of a short budget.
        first = time.monotonic()
        seconds = max(60 * budget.minutes - (first - began), 30 * budget.minutes)
        progress, checked, checked_at = 0.0, 0, 0.0
        with (
            concurrent.futures.ThreadPoolExecutor(threads, "training") as pool,
            tqdm(desc="training", total=1.0, leave=False, bar_format=_BAR, disable=None) as bar,
        ):
            while progress < 1 and not stopped():
                loss, self.steps = optimiser.step(progress, pool), optimiser.steps
                progress = max(self.steps / budget.steps, (time.monotonic() - first) / seconds)
                due = int(progress * _CHECKS) > int(checked_at * _CHECKS)
                if due and self.steps - checked >= _LEAST_BETWEEN_CHECKS:
                    self._check(optimiser.weights, keep)
                    checked, checked_at = self.steps, progress
                best = f", best AP {self.best.scores.overall.ap:.3f}" if self.best else ""
                bar.set_postfix_str(f"step {self.steps}, loss {loss:.2f}{best}", refresh=False)
                bar.update(min(progress, 1.0) - bar.n)
        if self.steps > checked:
            self._check(optimiser.weights, keep)

    def _check(self, weights: Weights, keep: Callable[[Checkpoint], None]) -> None:
        session = Session(self._file(weights, CONFIDENT), NetworkSettings())
        scores = self._score(examine(session, Path(), NetworkSettings()), self._data.held_out)
        self._highest = max(self._highest, scores.overall.ap)
        if scores.overall.ap >= self._highest - _NOISE:
            self.best = Checkpoint(self._file(weights, scores.threshold), self.steps, scores)
            keep(self.best)

    def _file(self, weights: Weights, threshold: float) -> bytes:
        stock = self._stock
        settings = dataclasses.replace(
            stock.settings,
            labels=",".join(self._classes.reported),
            polarity=self.polarity,
            size=stock.settings.size or max(side or USUAL_SIZE for side in stock.sides),
            threshold=threshold,
            layout=stock.kind,
        )
        metadata = to_metadata(self._classes.names, settings)
        return exported(self._graph, weights, metadata, any_size=not any(stock.sides))

    def _score(
        self, model: NetworkModel, examples: Sequence[TrainingFrame], polarity: str = ""
    ) -> DetectorScores:
        polarity = polarity or model.settings.polarity
        settings = dataclasses.replace(
            model.settings, labels="all", tiles=0, zoom=1.0, mirror=False, polarity=polarity
        )
        network = Network(model._replace(settings=settings))
        found = ((one, network.find(one.picture(), 0)) for one in examples)
        return precision.score(found, self._classes.names)

    def _better_polarity(self) -> str:
        """Return the one that is set or stated, or that in which the stock network does better."""
        for given in (self._stock.settings.polarity, self._stock.grey_polarity):
            if given != "auto":
                return given
        grey = [one for one in self._data.training if one.grey]
        sample = grey[:: len(grey) // _POLARITY_FRAMES + 1]
        return max(
            ("normal", "inverted"), key=lambda one: self._score(self._stock, sample, one).overall.ap
        )
