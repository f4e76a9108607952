"""The re-identification gate names its reasons."""

import logging

import pytest
from footage import write_folder
from yard import box_of, car, picture

from sparse_tracking import Tracker
from sparse_tracking.tools.cli.main import main

HOME, TWIN = ("car", 70, 60), ("car", 170, 130)


@pytest.mark.parametrize(
    ("shown", "offered", "verdict"),
    [([HOME], HOME, "accepted"), ([], HOME, "low score"), ([TWIN], TWIN, "distractor")],
)
def test_the_debug_log_has_the_verdict(caplog, shown, offered, verdict):
    tracker = Tracker()
    tracker.init(picture(0, HOME, TWIN), box_of(*HOME))
    for index in range(1, 30):
        tracker.update(picture(index, *[HOME] * (index < 20), TWIN))
    with caplog.at_level(logging.DEBUG, "sparse_tracking"):
        result = tracker.resume(picture(30, *shown), box_of(*offered))
    assert verdict in caplog.messages[-1]
    assert (result is not None) == (verdict == "accepted")


@pytest.mark.parametrize("debug", [False, True])
def test_the_command_shows_it_when_asked(tmp_path, capsys, debug):
    frames = [picture(index, *[car(index)] * (index < 8)) for index in range(12)]
    box = ",".join(map(str, box_of(*car(0))))
    words = ["track", str(write_folder(tmp_path / "clip", frames)), "--box", box]
    assert main(words + ["--debug"] * debug) == 0
    assert ("refused: low score" in capsys.readouterr().err) == debug
