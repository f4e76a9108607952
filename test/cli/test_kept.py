"""`detect` and `evaluate` keep what was done, however they end."""

import csv
import json
import signal

import pytest
from footage import clip, write_folder

from sparse_tracking import InputError
from sparse_tracking.detection.detector import Detector
from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.sources.folder import FolderSource
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tools.evaluation import workers

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        write_folder(tmp_path / name, clip(8)[0])
    # A test runner in the background may have been told to ignore them.
    before = {number: signal.signal(number, signal.default_int_handler) for number in SIGNALS}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.mark.parametrize(("end", "status"), [*((n, 128 + n) for n in SIGNALS), (None, 1)])
def test_detect_keeps_its_rows_and_the_earlier_file(tmp_path, monkeypatch, end, status):
    def ending(source):
        for frame in iterate(source):
            if frame.index == 4:
                raise InputError("the disk has gone")
            if frame.index == 3 and end:
                signal.raise_signal(end)
            yield frame

    iterate = FolderSource.__iter__
    monkeypatch.setattr(FolderSource, "__iter__", ending)
    monkeypatch.setattr(Detector, "detect", lambda *_: [Detection(Box(1, 1, 9, 9), 0.5)])
    (tmp_path / "d.csv").write_text("earlier")
    assert main(["detect", "a", "--overwrite", "--out", "d.csv"]) == status
    rows = csv.DictReader((tmp_path / "d.partial.csv").read_text().splitlines())
    assert [row["frame"] for row in rows] == list("0123")
    assert (tmp_path / "d.csv").read_text() == "earlier"


def test_detect_names_settings_without_effect(capsys):
    assert main(["detect", "a", "--set", "net.size=320", "--set", "search=false"]) == 0
    said = capsys.readouterr().err
    assert "net.size has no effect" in said and "detector.search has no effect" in said


def evaluate(*sources):
    return main(["evaluate", *sources, "--box", "30,40,28,20", "--model", "kcf", "--report", "r"])


def sequences(path):
    return [run["sequence"] for run in json.loads(path.read_text())["runs"]]


@pytest.mark.parametrize(("end", "status"), [*zip(SIGNALS, (130, 130, 129), strict=True)])
def test_evaluate_reports_the_finished_runs_as_partial(tmp_path, monkeypatch, capsys, end, status):
    def ending(job):
        return signal.raise_signal(end) if job.footage.name == "b" else run_job(job)

    run_job = workers.run_job
    monkeypatch.setattr(workers, "run_job", ending)
    assert evaluate("a", "b") == status
    assert sequences(tmp_path / "r/report.partial.json") == ["a"]
    assert "interrupted before 1 of its 2" in (tmp_path / "r/index.partial.html").read_text("utf-8")
    assert not (tmp_path / "r/index.html").exists() and "kcf" in capsys.readouterr().out


def test_a_failing_evaluation_leaves_a_complete_report(tmp_path):
    assert (evaluate("a", "b"), evaluate("a", "absent")) == (0, 1)
    assert sequences(tmp_path / "r/report.json") == ["a", "b"]
    assert sequences(tmp_path / "r/report.partial.json") == ["a"]


def test_one_file_of_the_report_does_not_take_the_others(tmp_path, capsys):
    (tmp_path / "r/scores.csv").mkdir(parents=True)
    assert evaluate("a") == 1
    assert sequences(tmp_path / "r/report.json") == ["a"] and (tmp_path / "r/index.html").is_file()
    assert "cannot write r/scores.csv" in capsys.readouterr().err
