"""Running many jobs: here, in several processes, or on a Dask cluster.

Each runner yields `(job, run)` as results arrive, and stops its work when it is closed.
"""

import collections
import dataclasses
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent import futures
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.runtime import claim_process
from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tools.evaluation.jobs import Job
from sparse_tracking.tools.evaluation.runs import run_job

Finished = Generator[tuple[Job, Json], None, None]

_CONNECT_SECONDS = 10
_LOG = logging.getLogger(__name__)


def in_this_process(jobs: Sequence[Job]) -> Finished:
    """Run the jobs one after another."""
    for job in jobs:
        yield job, run_job(job)


def in_processes(jobs: Sequence[Job], count: int) -> Finished:
    """Run `count` jobs at a time. A process that dies takes only its own job with it."""
    waiting, strangers = collections.deque(jobs), set(multiprocessing.active_children())
    # A pool for each process, since one death breaks a whole pool.
    idle: list[futures.Executor] = []
    busy: dict[futures.Future[Json], tuple[Job, futures.Executor]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                job, pool = waiting.popleft(), idle.pop() if idle else _new_pool()
                busy[_submit(pool, job)] = job, pool
            for future in futures.wait(busy, return_when=futures.FIRST_COMPLETED).done:
                job, pool = busy.pop(future)
                if future.exception():
                    pool.shutdown()
                    yield job, _died(job, "its process died; it may have run out of memory")
                else:
                    idle.append(pool)
                    yield job, future.result()
    finally:
        if busy:
            for child in set(multiprocessing.active_children()) - strangers:
                child.terminate()
        for pool in idle + [pool for _, pool in busy.values()]:
            pool.shutdown()


def on_cluster(jobs: Sequence[Job], address: str) -> Finished:
    """Run the jobs on a Dask cluster, whose workers have this package and see the same files."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(f"--scheduler needs Dask ({error}): pip install distributed") from error
    try:
        # A client that is given a malformed address hangs when Python exits.
        distributed.comm.get_address_host_port(address)
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            _LOG.warning("the cluster at %s has no workers yet; waiting for one", address)
        submitted = {client.submit(_run_in_worker, _absolute(job), pure=False): job for job in jobs}
        for future in distributed.as_completed(submitted, loop=client.loop):
            job = submitted.pop(future)
            try:
                run = future.result()
            except futures.CancelledError:
                run = _died(job, f"the Dask scheduler at {address} was lost, or cancelled the run")
            except Exception as error:
                run = _died(job, f"the cluster could not run it: {error!r}")
            yield job, run


def _run_in_worker(job: Job) -> Json:
    claim_process()
    logging.getLogger("sparse_tracking").setLevel(logging.INFO)  # For the run's notes.
    return run_job(job)


def _new_pool() -> futures.Executor:
    # JAX's threads do not survive a fork.
    return futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


def _submit(pool: futures.Executor, job: Job) -> "futures.Future[Json]":
    """Submit a job. A process that this starts is deaf to Ctrl-C, which the parent handles."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return pool.submit(_run_in_worker, job)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker() -> None:
    """Leave the warnings to the parent, and do not outlive it."""
    logging.getLogger("sparse_tracking").addHandler(logging.NullHandler())

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _died(job: Job, cause: str) -> Json:
    return {"error": f"{job.footage.path}: {cause}"}


def _absolute(job: Job) -> Job:
    """Return the job with paths that mean the same in a worker's own directory."""

    def full(path: Path | None) -> Path | None:
        return path and path.absolute()

    footage, plan, view = job.footage, job.plan, job.view
    if plan.network and Path(plan.network).exists():
        plan = dataclasses.replace(plan, network=str(Path(plan.network).absolute()))
    plan = dataclasses.replace(plan, detections=full(plan.recording_for(footage.path)))
    if view.mask:
        view = dataclasses.replace(view, mask=str(Path(view.mask).absolute()))
    if job.recorded and Path(job.tracker).is_file():
        job = dataclasses.replace(job, tracker=str(Path(job.tracker).absolute()))
    return dataclasses.replace(
        job,
        geometry=tuple((n, full(v) if isinstance(v, Path) else v) for n, v in job.geometry),
        footage=dataclasses.replace(
            footage, path=footage.path.absolute(), truth=full(footage.truth)
        ),
        plan=plan,
        view=view,
        gallery=full(job.gallery),
        weights=full(job.weights),
    )
