import contextlib
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import cv2
import pytest
from footage import clip, raw, write_bag

import sparse_tracking
from sparse_tracking.tools.cli.main import main

FRAMES, _ = clip(10)
START = ("--box", "30,40,28,20")


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    root = tmp_path_factory.mktemp("bags")
    (root / "broken.mcap").write_bytes(b"\x89MCAP0\r\n" + bytes(50))
    good = [write_bag(root / f"run{n}", map(raw, FRAMES[: 6 + n])) for n in range(2)]
    return [str(path) for path in (good[0], root / "broken.mcap", good[1])]


@pytest.fixture(scope="module")
def endless(tmp_path_factory):
    """A folder that takes far longer to track than a test waits."""
    folder = tmp_path_factory.mktemp("endless")
    cv2.imwrite(str(folder / "0.png"), FRAMES[0])
    for index in range(1, 20_000):
        (folder / f"{index}.png").hardlink_to(folder / "0.png")
    return str(folder)


def results(report, bags, *options):
    assert main(["evaluate", *bags, *START, "--report", str(report), *options]) == 1
    figures = json.loads((report / "report.json").read_text())
    (error,) = figures["errors"]
    assert "broken.mcap" in error
    return [(run["sequence"], run["tracks"]) for run in figures["runs"]]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def command(*arguments):
    """Run the command as a terminal does: in a process group that Ctrl-C reaches as a whole."""
    # A shell's background job ignores Ctrl-C, and would pass that on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        [sys.executable, "-m", "sparse_tracking", *map(str, arguments)],
        cwd=Path(sparse_tracking.__file__).parents[1],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        signal.signal(signal.SIGINT, before)
        try:
            yield process
        finally:
            process.kill()


def test_a_cluster_gives_the_same_results_and_a_bad_bag_stops_nothing(tmp_path, bags):
    distributed = pytest.importorskip("distributed")
    alone = results(tmp_path / "alone", bags)
    assert [name for name, _ in alone] == ["run0", "run1"]
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        address = cluster.scheduler_address
        assert results(tmp_path / "cluster", bags, "--scheduler", address) == alone
        assert cluster.scheduler.n_tasks == 3


@pytest.mark.parametrize("address", ["127.0.0.1", "tpc://127.0.0.1:8786"])
def test_a_malformed_scheduler_address_starts_no_client(bags, address, monkeypatch, capsys):
    monkeypatch.delattr(pytest.importorskip("distributed"), "Client")
    assert main(["evaluate", bags[0], "--scheduler", address]) == 1
    assert f"cannot reach the Dask scheduler at {address}" in capsys.readouterr().err


def test_a_process_that_dies_takes_only_its_own_job(tmp_path, bags, capsys):
    others = set(multiprocessing.active_children())

    def kill_a_worker():
        wait_for(lambda: set(multiprocessing.active_children()) - others).pop().kill()

    killer = threading.Thread(target=kill_a_worker)
    killer.start()
    status = main(["evaluate", *bags[::2], *START, "--jobs", "2", "--report", str(tmp_path)])
    killer.join()
    assert status == 1
    assert "its process died" in capsys.readouterr().err
    assert len(json.loads((tmp_path / "report.json").read_text())["runs"]) == 1


def test_finished_runs_survive_ctrl_c(tmp_path, bags, endless, capsys):
    options = (*START, "--jobs", "2", "--report", str(tmp_path))
    with command("evaluate", bags[0], endless, *options) as process:
        wait_for(lambda: process.poll() or list((tmp_path / "runs").glob("[!.]*.json")))
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert said.startswith("sparse-tracking: error: interrupted; 1 of 2 runs are kept")
    assert len(said.splitlines()) == 1
    assert main(["evaluate", bags[0], *options]) == 0
    assert "reusing 1 finished runs" in capsys.readouterr().err


def test_without_a_report_runs_are_kept_only_until_all_have_finished(
    tmp_path, bags, monkeypatch, capsys
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert main(["evaluate", *bags[:2], *START]) == 1
    assert main(["evaluate", bags[0], *START]) == 0
    assert "reusing 1 finished runs" in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.json"))
