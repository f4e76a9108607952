"""From the options of `evaluate` to the jobs that it runs."""

import argparse
import dataclasses
import logging
import os
from pathlib import Path

from sparse_tracking.api.settings import RunSettings
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.view import View
from sparse_tracking.sparse.models.registry import find_model
from sparse_tracking.tools.cli import detecting, options, truth_options
from sparse_tracking.tools.evaluation import mot_peers, recorded_tracks
from sparse_tracking.tools.evaluation.jobs import Footage, Job
from sparse_tracking.tools.evaluation.mot_peers import MOT_PEER_NAMES
from sparse_tracking.tools.evaluation.peers import PEER_NAMES, Peer
from sparse_tracking.tools.evaluation.planning import find_sources, is_bag, truth_for
from sparse_tracking.tracking.recognition.gallery import Gallery

_PEERS = (*PEER_NAMES, *MOT_PEER_NAMES)
_LOG = logging.getLogger(__name__)


def plan(arguments: argparse.Namespace) -> tuple[list[Job], list[str]]:
    """Return the jobs, and why some sources have none. What is wrong for all is raised."""
    if not 0 <= arguments.seed <= 2**32 - arguments.seeds:
        raise InputError(f"--seed must be from 0 to 2**32 - 1, not {arguments.seed}")
    if not all(isinstance(source, Path) for source in arguments.sources):
        raise InputError("a live source cannot be replayed for each tracker; record it first")
    schedule, view = detecting.plan_from(arguments), options.view_from(arguments)
    chosen = RunSettings.of(dict(arguments.settings), schedule.delay), schedule, view
    if arguments.gallery:
        Gallery.load(arguments.gallery)
    View(view)
    sources = find_sources(arguments.sources)
    asked = ("model", "network", "detections", "box", "detector", "peers", "settings", "gallery")
    anew = any(getattr(arguments, name) for name in asked) or arguments.truth_id is not None
    arguments.model = arguments.model or "guided"
    names = list(dict.fromkeys(name.strip() for name in arguments.model.split(",")))
    models = [name for name in names if name not in _PEERS]
    for name in models:
        find_model(name)
    weights = arguments.weights or _weights_beside(next(iter(sources.values())))
    jobs, errors = [], []
    for name, path in sources.items():
        try:
            footage = _footage(arguments, name, path, list(sources.values()))
            job = Job(
                footage,
                "",
                arguments.seed,
                *chosen,
                arguments.gallery,
                pictures=bool(arguments.report),
            )
            peers = _peers(job, [name for name in names if name in _PEERS], arguments.peers)
            recorded = arguments.tracks or (_recorded_in(job) if is_bag(path) and not anew else [])
        except InputError as error:
            _LOG.error("%s", error)
            errors.append(str(error))
            continue
        jobs += [dataclasses.replace(job, tracker=one, recorded=True) for one in recorded]
        for tracker in dict.fromkeys([*names, *peers]) if anew or not recorded else ():
            if tracker in models:
                seeds = range(arguments.seed, arguments.seed + arguments.seeds)
                ours = dataclasses.replace(job, tracker=tracker, detector=arguments.detector)
                jobs += [dataclasses.replace(ours, seed=seed) for seed in seeds]
            elif tracker in peers:
                own = weights if tracker in PEER_NAMES else None
                jobs.append(dataclasses.replace(job, tracker=tracker, weights=own))
    jobs = _with_working_peers(jobs, names, weights)
    if not jobs and not errors:
        raise InputError("there is nothing to run: name one of our models with --model")
    return jobs, list(dict.fromkeys(errors))


def _footage(arguments: argparse.Namespace, name: str, path: Path, sources: list[Path]) -> Footage:
    try:
        path.stat()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    truth = truth_for(path, arguments.truth, several=len(sources) > 1)
    if truth is None and arguments.truth_id is not None:
        raise InputError(f"{path}: it has no truth for --truth-id; name one with --truth")
    # Among bags and videos, --topic is for the bags.
    for_others = arguments.topic and not is_bag(path) and any(map(is_bag, sources))
    return Footage(
        name,
        path,
        None if for_others else arguments.topic,
        arguments.start,
        arguments.end,
        arguments.fps,
        truth,
        truth_options.options_from(arguments),
        arguments.box,
    )


def _recorded_in(job: Job) -> list[str]:
    """Return a bag's topics of tracks, if its truth is of the kind that they are scored against."""
    footage = job.footage
    source = footage.open()
    topics = recorded_tracks.track_topics(source)
    if topics and not footage.is_crowd(footage.read_truth(source), recognising=True):
        _LOG.warning("%s: %s is left aside, as the truth is of one target", footage.path, topics[0])
        return []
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
    if not footage.is_crowd(truth, job.recognising):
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
