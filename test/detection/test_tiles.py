"""`net.tiles`: parts of a large frame in turns."""

import types

import numpy as np
import onnx_graphs
import pytest

from sparse_tracking.detection.messages import TileDetections
from sparse_tracking.detection.network import NetworkSettings, open_network
from sparse_tracking.detection.viewed import Viewed
from sparse_tracking.imaging.view import View, ViewSettings
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.tools.evaluation import followers


@pytest.fixture
def network(tmp_path):
    settings = NetworkSettings(tiles=4, size=160, polarity="normal")
    return open_network(onnx_graphs.spotter(tmp_path / "spotter.onnx"), settings)


def frame_with(x, y, w, h):
    image = np.zeros((400, 600), np.uint8)
    image[y : y + h, x : x + w] = 255
    return image


def test_tiles_take_turns_cover_the_view_and_answer_in_the_frames_pixels(network):
    viewed = Viewed(network, View(ViewSettings(crop="100,40,500,360")))
    whole, *tiles, again = (viewed.find(frame_with(500, 300, 30, 20), n) for n in range(6))
    assert not isinstance(whole, TileDetections) and again == whole
    covered = np.zeros((400, 600), bool)
    for x, y, w, h in (tile.region for tile in tiles):
        covered[y : y + h, x : x + w] = True
    assert covered[40:, 100:].all() and covered.sum() == 500 * 360
    assert list(map(len, tiles)) == [0, 0, 0, 1]
    assert tiles[3][0].box == pytest.approx((500, 300, 30, 20), abs=2)


def test_what_a_tile_cuts_is_left_to_the_whole_frame_but_not_what_the_frame_cuts(network):
    assert [len(network.find(frame_with(200, 50, 200, 60), n)) for n in range(5)] == [1, 0, 0, 0, 0]
    assert [len(network.find(frame_with(0, 0, 40, 30), n)) for n in range(5)] == [1, 1, 0, 0, 0]


def test_small_frames_are_not_tiled_and_that_is_said(network, caplog):
    passes = [network.find(np.zeros((160, 200), np.uint8), n) for n in range(3)]
    assert not any(isinstance(found, TileDetections) for found in passes)
    assert caplog.text.count("net.tiles=4 has no effect") == 1


def test_evaluates_shared_run_keeps_the_regions(network):
    plan = types.SimpleNamespace(every=1)
    chosen = types.SimpleNamespace(open_network=lambda _: network, plan=plan)
    frames = [Frame(n, n, frame_with(20, 20, 30, 20)) for n in range(5)]
    shared = followers.run_network(chosen, None, frames)
    recorded = followers.network_of(types.SimpleNamespace(shared=shared), None)
    for index, _, image in frames:
        ours, direct = recorded.find(image, index), network.find(image, index)
        assert ours == direct and getattr(ours, "region", None) == getattr(direct, "region", None)
