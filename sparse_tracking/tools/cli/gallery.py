"""`sparse-tracking gallery`: build a gallery, add a tracked clip to it, and draw it."""

import argparse
import collections
import functools
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.class_names import class_key
from sparse_tracking.errors import InputError
from sparse_tracking.io.files import new_partial, print_in_utf8
from sparse_tracking.io.outputs.replacing import check_outputs
from sparse_tracking.tools.cli import detecting, options
from sparse_tracking.tools.cli.keeping import Run
from sparse_tracking.tools.cli.stopping import noting_signals

if TYPE_CHECKING:
    from sparse_tracking.tracking.recognition.gallery import Example, Gallery
    from sparse_tracking.tracking.settings import TrackerSettings

_LOG = logging.getLogger(__name__)

_FEW_PICTURES = 5


def register(subparsers: Any) -> None:
    """Add the command and its actions."""
    parser = subparsers.add_parser(
        "gallery", help="make and inspect the pictures that name classes"
    )
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    build = actions.add_parser(
        "build",
        help="make a gallery from folders of crops",
        description="Make a gallery from FOLDER/<class>/*, and print how well it tells its "
        "classes apart.",
    )
    build.add_argument("folder", type=Path, metavar="FOLDER", help="a folder for each class")
    build.add_argument("--out", type=Path, required=True, metavar="G.npz", help="the gallery")
    options.add_settings_option(build, "recognition.classifier=ppca")
    options.add_overwrite_option(build)
    build.set_defaults(run=run_build)

    add = actions.add_parser(
        "add",
        help="track one vehicle through a clip and add varied views of it",
        description="Track the target in --box, or the one that `track` gave the id --track, and "
        "add varied views of it to the gallery, which is made if it does not exist.",
    )
    add.add_argument("gallery", type=Path, metavar="G.npz", help="the gallery to extend or make")
    add.add_argument("source", type=options.source_type, metavar="SOURCE", help=options.SOURCE_HELP)
    add.add_argument("--label", required=True, help="the target's class, new or not")
    target = add.add_mutually_exclusive_group(required=True)
    target.add_argument(
        "--box",
        type=options.parse_box,
        metavar="X,Y,W,H",
        help="the target in the first frame (pixels, from 0)",
    )
    target.add_argument(
        "--track",
        type=options.parse_count,
        metavar="ID",
        help="the target's id in a run of `track` with the same detector, settings and --start",
    )
    add.add_argument(
        "--views",
        type=options.parse_count,
        default=36,
        metavar="N",
        help="how many views to take (default 36)",
    )
    add.add_argument(
        "--replace",
        action="store_true",
        help="drop the views that this target, from this clip and --start, gave the class before",
    )
    add.add_argument("--model", default="guided", help="the tracking model (default guided)")
    options.add_settings_option(add, "recognition.classifier=ppca")
    detecting.add_options(add)
    options.add_source_options(add)
    add.set_defaults(run=run_add)

    for action in (build, add):
        action.add_argument(
            "--per-class",
            type=options.parse_count,
            metavar="N",
            help="keep at most this many pictures of a class (default 300)",
        )

    show = actions.add_parser(
        "show",
        help="list a gallery's classes and draw its pictures",
        description="List the classes, and draw every picture on one sheet.",
    )
    show.add_argument("gallery", type=Path, metavar="G.npz", help="the gallery")
    show.add_argument(
        "--out", type=Path, metavar="F.png", help="the sheet (default: G.npz.png, beside it)"
    )
    options.add_overwrite_option(show)
    show.set_defaults(run=run_show)


def run_build(arguments: argparse.Namespace) -> None:
    """Build a gallery from a folder."""
    from sparse_tracking.tools.cli.crops import folder_examples
    from sparse_tracking.tracking.recognition.building import PER_CLASS, select_gallery
    from sparse_tracking.tracking.settings import resolve

    settings = resolve(dict(arguments.settings))
    examples, files = folder_examples(arguments.folder)
    can_be_rebuilt = functools.partial(_holds_only, examples)
    check_outputs([(arguments.out, can_be_rebuilt)], files, overwrite=arguments.overwrite)
    gallery = select_gallery(examples, arguments.per_class or PER_CLASS)
    options.warn_of_tracker_settings(arguments)
    with noting_signals():  # The work is done, so a signal that comes now does not cost it.
        gallery.save(arguments.out)
    print_in_utf8()
    print(f"Wrote {arguments.out}: {len(gallery)} of {len(examples)} pictures.")
    _print_validation(gallery, settings)


def run_add(arguments: argparse.Namespace) -> int:
    """Track a target, add its views to a gallery, and return the exit status."""
    from sparse_tracking.api.settings import RunSettings
    from sparse_tracking.tools.cli.crops import class_name, clip_views
    from sparse_tracking.tracking.recognition.building import (
        extend_gallery,
        is_same_target,
        source_name,
    )
    from sparse_tracking.tracking.recognition.gallery import Example, Gallery
    from sparse_tracking.tracking.settings import resolve

    path, label = arguments.gallery, class_name(arguments.label)
    settings, source = resolve(dict(arguments.settings)), options.source_from(arguments)
    check_outputs([(path, lambda _: True)], source.files)  # It is extended, and loses nothing.
    known = Gallery.load(path).labels if path.exists() else ()  # A damaged file is refused now.
    if label not in known:
        label = next((other for other in known if class_key(other) == class_key(label)), label)
    options.warn_of_slips(arguments)
    changes = dict(arguments.settings)
    if arguments.box and not (arguments.network or arguments.detections):
        changes |= {"detector.motion": "off", "detector.search": False}  # What is lost stays lost.
    tracker = detecting.tracker_from(
        arguments,
        gallery=None,
        settings=RunSettings.of(changes, arguments.detect_delay),
        metres=False,
    )
    with Run(source if source.live else None) as job:
        frames = job.until_stopped(options.with_bar(source, source.path.name, source.length))
        views, clear = clip_views(frames, tracker, arguments.views, arguments.track or 1)
        if not views and job.status:
            return job.status
        if not views:
            advice = (
                "--box" if arguments.box else "--track, and that the options are those of `track`"
            )
            raise InputError(
                f"{source.path}: the target was never whole and clearly seen; check {advice}"
            )
        # With its folder, since many data sets call every clip video.mp4.
        clip = "/".join(source.path.resolve().parts[-2:]) if source.files else str(source.path)
        name = source_name(clip, arguments.start or 0, arguments.box or arguments.track)
        examples = [Example(label, view, name) for view in views]
        # Read again, as another clip may have been added in the meantime.
        before = Gallery.load(path) if path.exists() else None
        earlier = before.examples() if before and arguments.replace else []
        dropped = collections.Counter(
            (label, e.source)
            for e in earlier
            if e.label == label and is_same_target(e.source, name)
        )
        gallery = extend_gallery(before, examples, arguments.per_class, dropped)
        path = new_partial(path) if job.status else path
        gallery.save(path)
    print_in_utf8()
    count = int((gallery.classes == gallery.labels.index(label)).sum())
    print(
        f"Wrote {path}: {len(views)} views of {label}, chosen from {clear} clear frames; "
        f"the class has {count}."
    )
    for (_, origin), number in dropped.items():
        print(f"Dropped its {number} earlier views from {origin}.")
    if arguments.replace and not dropped:
        print("Nothing was replaced: the class had no views from this clip, --start and target.")
    if not job.status:
        _print_validation(gallery, settings)
    return job.status


def run_show(arguments: argparse.Namespace) -> None:
    """List and draw a gallery."""
    from sparse_tracking.tools.cli.gallery_views import contents_table, is_sheet, save_sheet
    from sparse_tracking.tracking.recognition.gallery import Gallery

    gallery = Gallery.load(arguments.gallery)
    out = arguments.out or arguments.gallery.with_name(arguments.gallery.name + ".png")
    check_outputs([(out, is_sheet)], [arguments.gallery], overwrite=arguments.overwrite)
    with options.writing([out]):
        save_sheet(gallery, out)
    print_in_utf8()
    print(f"{contents_table(gallery)}\n\nWrote {out}.")


def _holds_only(examples: list["Example"], path: Path) -> bool:
    """Say whether a file is a gallery whose every picture is among `examples`."""
    from sparse_tracking.tracking.recognition.gallery import Gallery

    try:
        earlier = Gallery.load(path).pictures
    except InputError:
        return False
    return {one.tobytes() for one in earlier} <= {one.view.picture.tobytes() for one in examples}


def _print_validation(gallery: "Gallery", settings: "TrackerSettings") -> None:
    from sparse_tracking.tools.cli.gallery_views import confusion_table
    from sparse_tracking.tracking.recognition.classifier import Classifier
    from sparse_tracking.tracking.recognition.validation import balanced_accuracy

    for number, label in enumerate(gallery.labels):
        if (count := int((gallery.classes == number).sum())) < _FEW_PICTURES:
            _LOG.warning("class %r has too few pictures to be relied on: %d", label, count)
    if len(gallery.labels) == 1:
        print(f"With one class, a target is {gallery.labels[0]} or unknown.")
        return
    classifier = Classifier(gallery, settings.recognition, settings.device)
    counts = classifier.confusion
    if not counts.any():
        print("There are too few pictures to cross-validate.")
        return
    print("\nCross-validated confusion matrix (rows: true class; columns: classified as)")
    print(confusion_table(gallery.labels, counts))
    print(f"Balanced accuracy: {balanced_accuracy(counts):.3f} (recipe: {classifier.recipe.name})")
    if any(len(set(gallery.sources[gallery.classes == c])) == 1 for c in range(len(counts))):
        print("Where a class has a single source, expect less on other footage.")
