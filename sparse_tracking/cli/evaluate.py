"""`sparse-tracking evaluate`: scores against ground truth and peers, and a report."""

import argparse
import contextlib
import dataclasses
import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from sparse_tracking.cli import options
from sparse_tracking.errors import InputError

if TYPE_CHECKING:
    from sparse_tracking.evaluation.history import Json
    from sparse_tracking.evaluation.jobs import Footage, Job
    from sparse_tracking.evaluation.store import RunStore

_LOG = logging.getLogger(__name__)


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "evaluate",
        help="score trackers on sequences and bags, and write a report",
        description="Score trackers against ground truth. Without it, report tracks and losses.",
    )
    parser.add_argument(
        "sources",
        nargs="+",
        type=Path,
        metavar="SOURCE",
        help=f"{options.SOURCE_HELP}; or a folder of sequences or bags",
    )
    add = parser.add_argument
    add("--model", default="guided", metavar="M,...", help="models or peers (default guided)")
    add("--peers", action="store_true", help="also run OpenCV's NanoTrack, CSRT and KCF")
    add("--weights", type=Path, metavar="DIR", help="the folder of NanoTrack's two ONNX files")
    add("--seeds", type=options.parse_count, default=1, metavar="N", help="seeds, from --seed on")
    add("--detector", action="store_true", help="let the detector help to find a lost target")
    add("--report", type=Path, metavar="DIR", help="write index.html, report.json and scores.csv")
    options.add_tracker_options(parser)
    options.add_source_options(parser)

    add = parser.add_argument_group("ground truth").add_argument
    add("--truth", metavar="FILE", help="{name} stands for each source's name")
    add(
        "--truth-format", choices=("xywh", "corners", "centre", "polygon", "mot"), help="its layout"
    )
    add("--truth-id", type=int, metavar="N", help="the target, where it has several")
    add("--truth-start", type=int, metavar="N", help="the frame (from 0) of its first line")
    add("--truth-first-frame", type=int, metavar="N", help="its number for the first frame")
    add("--truth-first-pixel", type=int, choices=(0, 1), help="its number for the first pixel")
    add("--truth-time-unit", choices=("s", "ms", "us", "ns"), help="the unit of its stamps")

    add = parser.add_argument_group("many sources").add_mutually_exclusive_group().add_argument
    add("--jobs", type=options.parse_count, default=1, metavar="N", help="processes to run in")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Evaluate, print the table and write the report. Return 1 if any source failed."""
    from sparse_tracking.evaluation import report, summary
    from sparse_tracking.evaluation.store import RunStore, default_folder

    folder = arguments.report
    jobs, errors = _plan(arguments)
    if folder:
        inputs = [arguments.gallery, *(job.footage.truth for job in jobs), *arguments.sources]
        options.check_outputs([folder / name for name in report.REPORT_FILES], inputs)
        try:
            (folder / "runs").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write a report into {folder}: {error.strerror}") from error
    options.warn_of_slips(arguments)
    store = RunStore(folder / "runs" if folder else default_folder())
    finished = _run_all(jobs, store, arguments)
    runs = [finished[job] for job in jobs if "error" not in finished[job]]
    errors += dict.fromkeys(run["error"] for run in finished.values() if "error" in run)
    if runs:
        if arguments.truth:
            print(*dict.fromkeys(f"read {run['truth']}" for run in runs), sep="\n", file=sys.stderr)
        several = len({run["sequence"] for run in runs}) > 1
        print(summary.text_table(summary.by_sequence(runs) + summary.means(runs) * several))
    if runs and folder:
        with options.writing([folder]):
            report.write_report(folder, runs, errors, _setup(arguments))
        print(f"wrote {folder / report.REPORT_FILES[0]}", file=sys.stderr)
    if not errors and not folder:
        store.clear()
    return 1 if errors else 0


def _plan(arguments: argparse.Namespace) -> tuple[list["Job"], list[str]]:
    """Return the jobs, and why some sources have none. What is wrong for all is raised."""
    from sparse_tracking.evaluation.configuration import Configuration
    from sparse_tracking.evaluation.jobs import Job
    from sparse_tracking.evaluation.peers import PEER_NAMES
    from sparse_tracking.evaluation.planning import find_sources

    if not 0 <= arguments.seed <= 2**32 - arguments.seeds:
        raise InputError(f"--seed must be from 0 to 2**32 - 1, not {arguments.seed}")
    chosen = Configuration.of(dict(arguments.settings), arguments.gallery)
    chosen.load_gallery()
    sources = find_sources(arguments.sources)
    trackers, weights = _trackers(arguments, list(sources.values()))
    jobs, errors = [], []
    for name, path in sources.items():
        try:
            footage = _footage(arguments, name, path, several=len(sources) > 1)
        except InputError as error:
            _LOG.error("%s", error)
            errors.append(str(error))
            continue
        for tracker in trackers:
            job = Job(footage, tracker, arguments.seed, chosen, pictures=bool(arguments.report))
            if tracker not in PEER_NAMES:
                seeds = range(arguments.seed, arguments.seed + arguments.seeds)
                jobs += [
                    dataclasses.replace(job, seed=s, detector=arguments.detector) for s in seeds
                ]
            elif footage.truth or footage.box:
                jobs.append(dataclasses.replace(job, weights=weights))
            else:
                _LOG.warning("%s: the peers are left out: they need --truth or --box", path)
    if not jobs and not errors:
        raise InputError("there is nothing to run: name one of our models with --model")
    return jobs, list(dict.fromkeys(errors))


def _footage(arguments: argparse.Namespace, name: str, path: Path, several: bool) -> "Footage":
    from sparse_tracking.evaluation.jobs import Footage
    from sparse_tracking.evaluation.planning import truth_for
    from sparse_tracking.truth.matching import TruthOptions

    try:
        path.stat()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return Footage(
        name,
        path,
        arguments.topic,
        arguments.start,
        arguments.end,
        arguments.fps,
        truth_for(path, arguments.truth, several),
        TruthOptions(
            form=arguments.truth_format,
            target=arguments.truth_id,
            pixel_origin=arguments.truth_first_pixel,
            first_frame=arguments.truth_first_frame,
            start=arguments.truth_start,
            time_unit=arguments.truth_time_unit,
        ),
        arguments.box,
    )


def _trackers(arguments: argparse.Namespace, sources: list[Path]) -> tuple[list[str], Path | None]:
    """Return the names to run, all known to work, and the folder of NanoTrack's weights."""
    from sparse_tracking.evaluation.peers import PEER_NAMES, Peer
    from sparse_tracking.models.registry import find_model

    names = [name.strip() for name in arguments.model.split(",")]
    # A data set keeps them in `peers`, beside its groups of sequences.
    nearby = (parent / "peers" for parent in Path(os.path.realpath(sources[0])).parents[:2])
    weights = arguments.weights or next((f for f in nearby if any(f.glob("*.onnx"))), None)
    if arguments.peers:
        names += [name for name in PEER_NAMES if weights or name != "nanotrack"]
        if not weights:
            _LOG.warning("NanoTrack is left out: name the folder of its weights with --weights")
    for name in names:
        if name in PEER_NAMES:
            Peer(name, weights)
        else:
            find_model(name)
    return list(dict.fromkeys(names)), weights


def _run_all(
    jobs: list["Job"], store: "RunStore", arguments: argparse.Namespace
) -> dict["Job", "Json"]:
    """Return every job's result, running those that the store does not have."""
    from sparse_tracking.evaluation import workers

    finished = {job: run for job in jobs if (run := store.load(job))}
    todo = [job for job in jobs if job not in finished]
    if finished:
        print(f"reusing {len(finished)} finished runs from {store.folder}", file=sys.stderr)
    for warning in (warning for run in finished.values() for warning in run["warnings"]):
        _LOG.warning("%s", warning)
    if arguments.scheduler and todo:
        results = workers.on_cluster(todo, arguments.scheduler)
    elif min(arguments.jobs, len(todo)) > 1:
        results = workers.in_processes(todo, arguments.jobs)
    else:
        results = workers.in_this_process(todo)
    try:
        with contextlib.closing(results):
            for job, run in tqdm(results, total=len(todo), unit=" runs", leave=False, disable=None):
                if "error" in run:
                    _LOG.error("%s", run["error"])
                else:
                    _keep(store, job, run)
                finished[job] = run
    except KeyboardInterrupt:
        kept = sum("error" not in run for run in finished.values())
        raise KeyboardInterrupt(
            f"{kept} of {len(jobs)} runs are kept, and the same command goes on from there"
        ) from None
    return finished


def _keep(store: "RunStore", job: "Job", run: "Json") -> None:
    for warning in run["warnings"]:
        _LOG.warning("%s", warning)
    try:
        store.save(job, run)
    except (InputError, OSError):
        _LOG.warning("cannot write into %s: runs will not survive an interruption", store.folder)


def _setup(arguments: argparse.Namespace) -> "Json":
    return {
        "seeds": list(range(arguments.seed, arguments.seed + arguments.seeds)),
        "detector": arguments.detector,
        "gallery": arguments.gallery and str(arguments.gallery),
        "settings": dict(arguments.settings),
        "box": arguments.box,
        "start": arguments.start,
        "end": arguments.end,
    }
