"""Programs that were written against earlier releases."""

import importlib

import pytest
from yard import STEP, box_of, car, fit, picture

from sparse_tracking.moved import MOVED, RENAMED


@pytest.mark.parametrize("old", sorted({*MOVED, *RENAMED}))
def test_a_released_module_has_its_old_names_and_the_present_ones(old):
    module = importlib.import_module(f"sparse_tracking.{old}")
    present = importlib.import_module(f"sparse_tracking.{MOVED.get(old, old)}")
    renamed = RENAMED.get(old, {})
    assert all(getattr(module, name) is not None for name in renamed)
    kept = [name for name in vars(present) if name not in renamed and not name.startswith("_")]
    assert all(getattr(module, name) is getattr(present, name) for name in kept)


def test_settings_take_their_released_arguments_by_position():
    from sparse_tracking.detection.network import NetworkSettings
    from sparse_tracking.tracks.keeper import KeeperSettings

    network = NetworkSettings("car", "normal", 416, 2, "cpu", 0.3, "yolox", "car", "rgb", "unit")
    assert (network.threads, network.levels) == (2, "unit")
    keeper = KeeperSettings(8, True, 3, 150, 60, 2, 0.3, 100.0)
    assert (keeper.history, keeper.step_rate) == (60, 100.0)


def test_the_released_progress_bar_yields_every_frame():
    from sparse_tracking.cli.options import progress
    from sparse_tracking.sources.opening import open_scene

    assert [frame.index for frame, _ in zip(progress(open_scene()), range(3), strict=False)] == [
        0,
        1,
        2,
    ]


def test_a_program_in_the_released_names_runs():
    from sparse_tracking.detection.messages import Detection, Finder
    from sparse_tracking.evaluation.configuration import Configuration
    from sparse_tracking.sources.opening import open_scene
    from sparse_tracking.tracks.keeper import KeeperSettings, Track, TrackKeeper, hints
    from sparse_tracking.tracks.pipeline import Pipeline
    from sparse_tracking.tracks.tracker import Tracker

    class Mine(Finder):
        def find(self, image, index):
            return [Detection(box_of(*car(index)), 0.9, label="car")]

    chosen = Configuration.of({"keeper.max_tracks": 2})
    assert chosen.open_finder(open_scene()) is None
    keeper = TrackKeeper(Tracker, KeeperSettings(max_tracks=2))
    pipelines = (
        Pipeline(Tracker, keeper=KeeperSettings(max_tracks=2), finder=Mine(), delay=0),
        chosen.pipeline(Tracker, None, finder=Mine()),
    )
    for index in range(4):
        frame = picture(index, car(index))
        keeper.add_detections(index * STEP, Mine().find(frame, index))
        runs = [keeper.update(frame, index * STEP)]
        runs += [pipeline.process(frame, index * STEP) for pipeline in pipelines]
    for (track,) in runs:
        assert isinstance(track, Track) and fit(track.result.box, car(3)) > 0.7
        assert hints([track])[0].id == track.id == 1
    assert [pipeline.keeper.settings.max_tracks for pipeline in pipelines] == [2, 2]
