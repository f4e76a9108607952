"""`sparse-tracking evaluate`: scores against ground truth and peers, and a report."""

import argparse
import contextlib
import dataclasses
import logging
import statistics
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs.replacing import check_outputs
from sparse_tracking.tools.cli import (
    detecting,
    metres,
    options,
    robot_parameters,
    sweeps,
    truth_options,
)

if TYPE_CHECKING:
    from sparse_tracking.tools.evaluation.history import Json
    from sparse_tracking.tools.evaluation.jobs import Job
    from sparse_tracking.tools.evaluation.store import RunStore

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
        type=options.source_type,
        metavar="SOURCE",
        help="a video, a folder of pictures, a sequence folder, a ROS 2 or ROS 1 bag, "
        "or a folder of sequences or bags",
    )
    add = parser.add_argument
    add("--model", default="", metavar="M,...", help="models or peers (default guided)")
    add(
        "--peers",
        action="store_true",
        help="also run NanoTrack, CSRT and KCF; for many targets ByteTrack, OC-SORT and BoT-SORT",
    )
    add(
        "--tracks",
        action="append",
        default=[],
        metavar="F.csv|TOPIC",
        help="score the tracks or objects of an earlier run as they are; repeat it to compare runs",
    )
    sweeps.add_option(parser)
    add("--weights", type=Path, metavar="DIR", help="the folder of NanoTrack's two ONNX files")
    add("--seeds", type=options.parse_count, default=1, metavar="N", help="seeds, from --seed on")
    add("--detector", action="store_true", help="let the detector help to find a lost target")
    add(
        "--report",
        type=Path,
        metavar="DIR",
        help="write index.html, report.json, scores.csv and plots",
    )
    options.add_overwrite_option(parser)
    options.add_tracker_options(parser)
    detecting.add_options(parser)
    options.add_source_options(parser, several=True)
    truth_options.add_options(parser)
    metres.add_options(parser)
    robot_parameters.add_options(parser)

    add = parser.add_argument_group("many sources").add_mutually_exclusive_group().add_argument
    add("--jobs", type=options.parse_count, default=1, metavar="N", help="processes to run in")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Evaluate, print the table and write the report. Return 1 if any source failed."""
    from sparse_tracking.tools.cli.evaluate_jobs import plan
    from sparse_tracking.tools.evaluation import report
    from sparse_tracking.tools.evaluation.store import RunStore, default_folder

    folder = arguments.report
    jobs, errors = plan(arguments)
    if folder:
        inputs = [arguments.gallery, *(job.footage.truth for job in jobs), *arguments.sources]
        inputs += [*metres.inputs(arguments), *arguments.params_files]
        inputs += [Path(job.tracker) for job in jobs if job.recorded]
        inputs += [job.plan.recording_for(job.footage.path) for job in jobs]
        outputs = [(folder / name, "report") for name in (*report.REPORT_FILES, *report.PLOT_FILES)]
        check_outputs(outputs, inputs, overwrite=arguments.overwrite)
        try:
            (folder / "runs").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write a report into {folder}: {error.strerror}") from error
    options.warn_of_slips(next(iter(sweeps.variants(arguments).values())))
    store = RunStore(folder / "runs" if folder else default_folder())
    finished = {job: run for job in jobs if (run := store.load(job))}
    try:
        _run_all(jobs, store, arguments, finished)
    except KeyboardInterrupt as stop:
        kept = sum("error" not in run for run in finished.values())
        stop.args = (
            f"{kept} of {len(jobs)} runs are kept, and the same command goes on from there",
        )
        with contextlib.suppress(OSError):  # The terminal may have closed.
            stop.args += tuple(_show(arguments, jobs, finished, errors))
        raise
    for line in _show(arguments, jobs, finished, errors):
        print(line, file=sys.stderr)
    failed = bool(errors) or any("error" in run for run in finished.values())
    if not failed and not folder:
        store.clear()
    return int(failed)


def _show(
    arguments: argparse.Namespace,
    jobs: list["Job"],
    finished: dict["Job", "Json"],
    errors: list[str],
) -> list[str]:
    """Write the report and print the table, of the finished runs. Return where the report is."""
    from sparse_tracking.tools.evaluation import differences, report, summary

    runs = [finished[job] for job in jobs if job in finished and "error" not in finished[job]]
    errors = [*errors, *dict.fromkeys(run["error"] for run in finished.values() if "error" in run)]
    if missing := sum(job not in finished for job in jobs):
        errors.append(f"The evaluation was interrupted before {missing} of its {len(jobs)} runs.")
    if not runs:
        return []
    written = []
    if folder := arguments.report:  # First, as it must not depend on the terminal.
        partial = bool(missing or (errors and report.is_complete(folder)))
        written = report.write_report(folder, runs, errors, _setup(arguments), partial=partial)
    if arguments.truth:
        print(*dict.fromkeys(f"read {run['truth']}" for run in runs), sep="\n", file=sys.stderr)
    several = len({run["sequence"] for run in runs}) > 1
    print(summary.text_table(summary.by_sequence(runs) + summary.means(runs) * several))
    if (arguments.vary or arguments.tracks) and (changes := differences.compare(runs)):
        print(f"\n{differences.text(changes)}")
    if times := [run["network_ms"] for run in runs if run["network_ms"]]:
        taken = f"{statistics.fmean(times):.0f} ms a detected frame"
        print(f"the network took {taken}, which ms/frame leaves out", file=sys.stderr)
    return [f"wrote {path}" for path in written[:1]]


def _run_all(
    jobs: list["Job"],
    store: "RunStore",
    arguments: argparse.Namespace,
    finished: dict["Job", "Json"],
) -> None:
    """Run the jobs that are not among `finished`, and add their results."""
    todo = [job for job in jobs if job not in finished]
    if finished:
        print(f"reusing {len(finished)} finished runs from {store.folder}", file=sys.stderr)
    for run in finished.values():
        _tell(run)
    ready = _with_detections(todo, store, arguments, finished)
    _run(ready, store, arguments, finished, " runs")


def _with_detections(
    jobs: list["Job"], store: "RunStore", arguments: argparse.Namespace, failed: dict["Job", "Json"]
) -> list["Job"]:
    """Run the network once on each source. Return the jobs that can go on; the rest have failed."""
    # Several cameras take turns at the network, so each of their runs has its own passes.
    needs = {j: j.network_job() for j in jobs if j.plan.network and not j.footage.more_topics}
    passes = list(dict.fromkeys(needs.values()))
    found = {one: run for one in passes if (run := store.load(one))}
    for run in found.values():
        _tell(run)
    _run([one for one in passes if one not in found], store, arguments, found, " sources detected")
    failed.update({job: found[one] for job, one in needs.items() if "error" in found[one]})
    return [
        dataclasses.replace(job, shared=found[needs[job]]) if job in needs else job
        for job in jobs
        if job not in failed
    ]


def _run(
    jobs: list["Job"],
    store: "RunStore",
    arguments: argparse.Namespace,
    finished: dict["Job", "Json"],
    unit: str,
) -> None:
    """Run the jobs where the options say, and add each result to `finished` as it comes."""
    from sparse_tracking.tools.evaluation import workers

    if not jobs:
        return
    if arguments.scheduler:
        results = workers.on_cluster(jobs, arguments.scheduler)
    elif min(arguments.jobs, len(jobs)) > 1:
        results = workers.in_processes(jobs, arguments.jobs)
    else:
        results = workers.in_this_process(jobs)
    with contextlib.closing(results):
        for job, run in tqdm(results, total=len(jobs), unit=unit, leave=False, disable=None):
            if "error" in run:
                _LOG.error("%s", run["error"])
            else:
                _keep(store, job, run)
            finished[job] = run


def _tell(run: "Json") -> None:
    for note in run["notes"]:
        _LOG.info("%s", note)
    for warning in run["warnings"]:
        _LOG.warning("%s", warning)


def _keep(store: "RunStore", job: "Job", run: "Json") -> None:
    _tell(run)
    try:
        store.save(job, run)
    except (InputError, OSError):
        _LOG.warning("cannot write into %s: runs will not survive an interruption", store.folder)


def _setup(arguments: argparse.Namespace) -> "Json":
    plan = detecting.plan_from(arguments)
    schedule = {"detect_every": plan.every, "detect_delay": plan.delay}
    return {
        "seeds": list(range(arguments.seed, arguments.seed + arguments.seeds)),
        "detector": arguments.detector,
        "network": plan.network,
        "detections": plan.detections and str(plan.detections),
        **(schedule if plan != type(plan)() else {}),
        "crop": arguments.crop,
        "mask": arguments.mask,
        "palette": None if arguments.palette == "auto" else arguments.palette,
        "classes": arguments.truth_classes,
        "gallery": arguments.gallery and str(arguments.gallery),
        "settings": dict(arguments.settings),
        "params_files": list(map(str, arguments.params_files)),
        "varied": {name: ",".join(values) for name, values in arguments.vary},
        **{name: str(value) for name, value in metres.keywords_from(arguments, bag=True).items()},
        "range_topics": arguments.range_topics,
        "box": arguments.box,
        "start": arguments.start,
        "end": arguments.end,
    }
