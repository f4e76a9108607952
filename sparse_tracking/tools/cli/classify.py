"""`sparse-tracking classify`: the class of each of some crops."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.errors import InputError
from sparse_tracking.tools.cli import options
from sparse_tracking.tools.cli.keeping import Run

if TYPE_CHECKING:
    from sparse_tracking.tracking.recognition.classifier import Classifier

_LOG = logging.getLogger(__name__)


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "classify",
        help="say which class of a gallery each crop shows",
        description="Print path,label,probability as CSV: the best class, never `unknown`. "
        "A file that cannot be read is reported, the rest are classified, and the status is 1.",
    )
    parser.add_argument("gallery", type=Path, metavar="G.npz", help="from `gallery build`")
    parser.add_argument(
        "images", nargs="+", metavar="IMAGE", help="a picture of one target, or a folder of them"
    )
    options.add_settings_option(parser, "recognition.classifier=ppca")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Classify, and return the exit status: 1 if any picture could not be read."""
    from sparse_tracking.io.outputs.tables import as_text, growing_csv
    from sparse_tracking.tracking.recognition.classifier import Classifier
    from sparse_tracking.tracking.recognition.gallery import Gallery
    from sparse_tracking.tracking.settings import resolve

    gallery, settings = Gallery.load(arguments.gallery), resolve(dict(arguments.settings))
    names = [name for given in arguments.images for name in _pictures_in(given)]
    classifier = Classifier(gallery, settings.recognition, settings.device)
    status = 0
    options.warn_of_tracker_settings(arguments)
    with Run() as job:
        job.add(None, lambda _: growing_csv(None, ("path", "label", "probability")))
        for name in job.until_stopped(names):
            try:
                best, probability = _best_class(classifier, Path(name))
            except InputError as error:
                _LOG.error("%s", error)
                status = 1
            else:
                printable = name.encode(errors="backslashreplace").decode()
                job.write(
                    [(as_text(printable), as_text(gallery.labels[best]), f"{probability:.4f}")]
                )
    return job.status or status


def _pictures_in(given: str) -> list[str]:
    """Return a folder's pictures, or else the name just as it was given."""
    from sparse_tracking.tools.cli.crops import pictures_under

    if not Path(given).is_dir():
        return [given]
    pictures, _ = pictures_under(Path(given))
    if not pictures:
        raise InputError(f"there is no picture in {given}")
    return [str(path) for path in pictures]


def _best_class(classifier: "Classifier", path: Path) -> tuple[int, float]:
    from sparse_tracking.io.sources.pictures import read_picture
    from sparse_tracking.tracking.recognition.views import view_of

    view = view_of(read_picture(path))
    if view.is_flat:
        _LOG.warning("%s is blank, so every class is as likely", path)
    probabilities = classifier.read(view).probabilities
    return int(probabilities.argmax()), float(probabilities.max())
