"""From the options of `evaluate` to the jobs that it runs."""

import argparse
import dataclasses
import logging
import os
from pathlib import Path
from typing import Any

from sparse_tracking.api.settings import RunSettings
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.view import View
from sparse_tracking.sparse.models.registry import find_model
from sparse_tracking.tools.cli import detecting, metres, options, sweeps, truth_options
from sparse_tracking.tools.evaluation import mot_peers, recorded_objects, recorded_tracks
from sparse_tracking.tools.evaluation.jobs import Footage, Job
from sparse_tracking.tools.evaluation.mot_peers import MOT_PEER_NAMES
from sparse_tracking.tools.evaluation.peers import PEER_NAMES, Peer
from sparse_tracking.tools.evaluation.planning import filled_in, find_sources, is_bag, truth_for
from sparse_tracking.tools.evaluation.position_runs import check_footage
from sparse_tracking.tools.truth.positions import holds_positions
from sparse_tracking.tracking.recognition.gallery import Gallery

_PEERS = (*PEER_NAMES, *MOT_PEER_NAMES)
_LOG = logging.getLogger(__name__)


def plan(arguments: argparse.Namespace) -> tuple[list[Job], list[str]]:
    """Return the jobs, and why some sources have none. What is wrong for all is raised."""
    if not 0 <= arguments.seed <= 2**32 - arguments.seeds:
        raise InputError(f"--seed must be from 0 to 2**32 - 1, not {arguments.seed}")
    if not all(isinstance(source, Path) for source in arguments.sources):
        raise InputError("a live source cannot be replayed for each tracker; record it first")
    plans = {name: _plan(one) for name, one in sweeps.variants(arguments).items()}
    jobs = sweeps.merged({name: own for name, (own, _) in plans.items()})
    if arguments.vary and jobs and not any(job.label and not job.recorded for job in jobs):
        raise InputError("the values of --vary make no difference to the trackers that are run")
    return jobs, list(dict.fromkeys(error for _, errors in plans.values() for error in errors))


def _plan(arguments: argparse.Namespace) -> tuple[list[Job], list[str]]:
    choices = [_choices(one) for one in arguments.by_topic.values() or [arguments]]
    sources = find_sources(arguments.sources)
    asked = ("model", "network", "detections", "box", "detector", "peers", "settings", "gallery")
    anew = any(getattr(arguments, name) for name in (*asked, "vary", "params_files"))
    names = list(dict.fromkeys(name.strip() for name in (arguments.model or "guided").split(",")))
    models = [name for name in names if name not in _PEERS]
    for name in models:
        find_model(name)
    weights = arguments.weights or _weights_beside(next(iter(sources.values())))
    jobs, errors = [], []
    for name, path in sources.items():
        try:
            footage = _footage(arguments, name, path, list(sources.values()))
            job = _job(arguments, choices, footage)
            if footage.in_metres:
                check_footage(job)
            peers = _peers(job, [name for name in names if name in _PEERS], arguments.peers)
            recorded = _named_runs(arguments.tracks, path, several=len(sources) > 1)
            if is_bag(path) and not (anew or recorded):
                recorded = {topic: topic for topic in _recorded_in(job)}
        except InputError as error:
            _LOG.error("%s", error)
            errors.append(str(error))
            continue
        jobs += [_of_other(job, one, recorded=True, label=label) for label, one in recorded.items()]
        for tracker in dict.fromkeys([*names, *peers]) if anew or not recorded else ():
            if tracker in models:
                ours = dataclasses.replace(job, detector=arguments.detector)
                jobs += [_of_ours(ours, tracker, step) for step in range(arguments.seeds)]
            elif tracker in peers:
                own = weights if tracker in PEER_NAMES else None
                jobs.append(_of_other(job, tracker, weights=own))
    jobs = _with_working_peers(jobs, names, weights)
    if not jobs and not errors:
        raise InputError("there is nothing to run: name one of our models with --model")
    return jobs, errors


def _choices(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the fields of a camera's jobs that are the same for every source, checked."""
    schedule, view = detecting.plan_from(arguments), options.view_from(arguments)
    settings = RunSettings.of(dict(arguments.settings), schedule.delay)
    if arguments.gallery:
        Gallery.load(arguments.gallery)
    View(view)
    given = {"seed": arguments.seed, "gallery": arguments.gallery}
    return {"settings": settings, "plan": schedule, "view": view, **given}


def _job(arguments: argparse.Namespace, choices: list[dict[str, Any]], footage: Footage) -> Job:
    """Return a source's job with no tracker yet. A further camera keeps the robot's model."""
    typed = arguments.model and "model" not in arguments.from_file
    others: tuple[tuple[str, Job], ...] = ()
    for (topic, one), own in zip([*arguments.by_topic.items()][1:], choices[1:], strict=True):
        model = "" if typed else one.model or "guided"
        others += ((topic, Job(footage, model, geometry=_geometry(one, footage), **own)),)
    geometry, pictures = _geometry(arguments, footage), bool(arguments.report)
    return Job(footage, "", pictures=pictures, geometry=geometry, others=others, **choices[0])


def _of_ours(job: Job, model: str, step: int) -> Job:
    """Return the job of one of our models, `step` seeds after the first."""
    others = tuple((topic, _of_ours(one, one.tracker or model, step)) for topic, one in job.others)
    return dataclasses.replace(job, tracker=model, seed=job.seed + step, others=others)


def _named_runs(names: list[str], source: Path, *, several: bool) -> dict[str, str]:
    """Return a source's topic or file for each of `--tracks`."""
    for name in (name for name in names if several and Path(name).is_file()):
        raise InputError(
            f"{name}: one file of --tracks cannot serve several sources; write {{name}} where each "
            "one's name goes, as in runs/{name}.csv"
        )
    return {name: str(filled_in(name, source)) for name in names}


def _of_other(job: Job, tracker: str, **changes: Any) -> Job:
    """Return the job of a peer or a recording, without the settings that it does not depend on."""
    settings = RunSettings.of({})
    if tracker in MOT_PEER_NAMES:
        settings = dataclasses.replace(settings, net=job.settings.net)
    else:
        changes["plan"] = type(job.plan)()
    return dataclasses.replace(job, tracker=tracker, settings=settings, gallery=None, **changes)


def _footage(arguments: argparse.Namespace, name: str, path: Path, sources: list[Path]) -> Footage:
    try:
        path.stat()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    truth = truth_for(path, arguments.truth, several=len(sources) > 1)
    if truth is None and arguments.truth_id is not None:
        raise InputError(f"{path}: it has no truth for --truth-id; name one with --truth")
    # Among bags and videos, --topic is for the bags.
    for_others = not is_bag(path) and any(map(is_bag, sources))
    topic, *more = (not for_others and arguments.topics) or [None]
    said = truth_options.options_from(arguments)
    span = arguments.start, arguments.end, arguments.fps
    box = arguments.box
    if truth and "box" in arguments.from_file:
        box = None
        _LOG.info("%s: the robot's initial_box is left out, as the truth gives the targets", path)
    footage = Footage(name, path, topic, *span, truth, said, box)
    if truth and holds_positions(truth, said):
        return _in_metres(arguments, footage, tuple(more), ranges=not for_others)
    if more:
        raise InputError(f"{path}: boxes are scored in one camera at a time; give one --topic")
    if metres.typed(arguments):
        _LOG.warning(
            "%s: the options for metres have no effect, as its truth is not in metres", path
        )
    return footage


def _in_metres(
    arguments: argparse.Namespace, footage: Footage, more: tuple[str, ...], *, ranges: bool
) -> Footage:
    """Return the footage with all the sensors that give the list of objects."""
    if footage.box:
        raise InputError("a truth in metres scores every target, so leave --box out")
    if not footage.truth_options.max_range > 0:
        raise InputError(
            f"--truth-max-range must be above 0, not {footage.truth_options.max_range:g}"
        )
    if arguments.truth_classes or arguments.truth_unlabelled or arguments.truth_min_area:
        _LOG.warning("--truth-classes, --truth-unlabelled and --truth-min-area are only for boxes")

    def opened(range_topics: tuple[str, ...]) -> Footage:
        sensors = {"more_topics": more, "range_topics": range_topics * ranges}
        whole = dataclasses.replace(footage, in_metres=True, **sensors)  # type: ignore[arg-type]
        whole.readings()
        return whole

    return options.with_ranges(arguments, opened)


def _geometry(arguments: argparse.Namespace, footage: Footage) -> tuple[tuple[str, Any], ...]:
    """Return what the options say of the camera, if the truth is in metres."""
    said = metres.keywords_from(arguments, bag=is_bag(footage.path))
    return tuple(
        (name, filled_in(str(value), footage.path) if isinstance(value, Path) else value)
        for name, value in said.items()
        if footage.in_metres
    )


def _recorded_in(job: Job) -> list[str]:
    """Return a bag's topics of tracks or of objects, whichever its truth scores."""
    footage = job.footage
    source = footage.open()
    find = recorded_objects.object_topics if footage.in_metres else recorded_tracks.track_topics
    topics = find(source)
    for topic in topics:
        _LOG.info(
            "%s: scoring its %s; give --model or --network to track anew", footage.path, topic
        )
    return topics


def _peers(job: Job, named: list[str], every: bool) -> list[str]:
    """Return the wanted peers that suit the footage: those for one target, or those for many."""
    if not (named or every):
        return []
    footage = job.footage
    truth = footage.read_truth(footage.open()) if footage.truth else None
    fitting: tuple[str, ...] = ()
    if footage.in_metres:
        lack = "give no positions in metres"
    elif not footage.is_crowd(truth, job.recognising):
        fitting, lack = PEER_NAMES, "follow every target, and here one is scored"
    elif job.recognising:
        fitting, lack = MOT_PEER_NAMES, "need one target, from --truth-id or --box"
    else:
        one = "--truth-id" if truth and truth.identified else "--truth"
        lack = f"need {one} or --box for one target, and --network or --detections for many"
    unfit = [name for name in named if name not in fitting]
    if unfit or not fitting:
        _LOG.warning("%s: the peers are left out: they %s", footage.path, lack)
    return [name for name in fitting if every or name in named]


def _weights_beside(source: Path) -> Path | None:
    """Return the folder `peers`, in which a data set keeps weights beside its sequences."""
    nearby = (parent / "peers" for parent in Path(os.path.realpath(source)).parents[:2])
    return next((folder for folder in nearby if any(folder.glob("*.onnx"))), None)


def _with_working_peers(jobs: list[Job], named: list[str], weights: Path | None) -> list[Job]:
    """Refuse a peer that cannot run; but leave out a NanoTrack that was not asked for by name."""
    wanted = dict.fromkeys([*named, *(job.tracker for job in jobs)])
    if "nanotrack" in wanted and "nanotrack" not in named and not weights:
        _LOG.warning("NanoTrack is left out: name the folder of its weights with --weights")
        del wanted["nanotrack"]
    for name in wanted:
        if name in PEER_NAMES:
            Peer(name, weights)
        elif name in MOT_PEER_NAMES:
            mot_peers.check_installed()
    return [job for job in jobs if job.tracker in wanted]
