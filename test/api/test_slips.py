import pytest
from footage import clip, write_folder

from sparse_tracking import MultiTracker
from sparse_tracking.api.slips import without_effect
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tracking.multi.manager import TrackManager


@pytest.mark.parametrize(
    ("changes", "idle", "used"),
    [
        ({"net.size": 576}, {}, {"network": True}),
        ({"recognition.interval": 2}, {}, {"gallery": True}),
        ({"keeper.start_from_detections": True}, {"box": True}, {}),
        ({"detector.min_area": 9}, {"network": True}, {}),
        ({"detector.min_area": 9}, {"recorded": True}, {}),
    ],
)
def test_a_setting_is_named_only_where_it_has_no_effect(changes, idle, used):
    plain = {"network": False, "gallery": False}
    (slip,) = without_effect(changes, ["guided"], **plain | idle)
    assert slip.startswith(f"{next(iter(changes))} has no effect")
    assert not list(without_effect(changes, ["guided"], **plain | used))


def test_the_python_tracker_warns_too(caplog):
    MultiTracker(settings={"net.size": 576})
    assert caplog.messages == ["net.size has no effect without network"]


def test_track_says_each_slip_and_each_kind_of_trouble_once(tmp_path, monkeypatch, capsys):
    troubles = ["3 are late", "4 are late", "5 are late; no time for 2", "no time for 7"]
    folder, frames = write_folder(tmp_path / "in", clip(4)[0]), []
    update = TrackManager.update
    monkeypatch.setattr(TrackManager, "update", lambda *a, **k: frames.append(1) or update(*a, **k))
    monkeypatch.setattr(TrackManager, "trouble", property(lambda _: troubles[len(frames) - 1]))
    assert main(["track", str(folder), "--set", "net.size=576"]) == 0
    assert [line.split(": ")[-1] for line in capsys.readouterr().err.splitlines()[:-1]] == [
        *("net.size has no effect without --network", "3 are late", "no time for 2")
    ]
