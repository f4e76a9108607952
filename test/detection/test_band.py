"""`net.zoom`: a band of rows enlarged, beside the whole frame shrunk."""

import math

import numpy as np
import onnx_graphs
import pytest

from sparse_tracking import Box
from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network import NetworkSettings, open_network
from sparse_tracking.detection.network.band import BandFinder
from sparse_tracking.detection.network.session import Session

FRAME = (512, 640)


@pytest.fixture
def shapes(monkeypatch):
    """The shapes of the pictures that any graph is given."""
    seen, run = [], Session.run
    monkeypatch.setattr(Session, "run", lambda s, x: seen.append(x.shape[1:]) or run(s, x))
    return seen


def spotter(tmp_path, shape=onnx_graphs.FREE, **settings):
    graph = onnx_graphs.spotter(tmp_path / "spotter.onnx", shape, above=0.5)
    return open_network(graph, NetworkSettings(polarity="normal", **settings))


def frame_with(x, y, w, h):
    image = np.zeros(FRAME, np.uint8)
    image[y : y + h, x : x + w] = 255
    return image


def finder_after(*passes):
    finder = BandFinder(FRAME, FRAME, 32, 1.8)
    for boxes in passes:
        finder.note([Detection(Box(*box), 0.9) for box in boxes])
    return finder


def test_a_small_target_is_enlarged_for_the_same_pixels_and_reported_once(tmp_path, shapes):
    network, passes = spotter(tmp_path), []
    for index in range(11):
        shapes.clear()
        (found,) = network.find(frame_with(100, 240, 24, 16), index)
        assert found.box == pytest.approx((100, 240, 24, 16), abs=1)
        passes.append(list(shapes))
    assert passes[5] == passes[10] == [FRAME]
    for pictures in passes[6:10]:  # Mirrored ones too.
        assert 1.6 < max(columns for _, columns in pictures) / FRAME[1] <= 1.8
        assert sum(map(math.prod, pictures)) == pytest.approx(math.prod(FRAME), rel=0.06)


@pytest.mark.parametrize("box", [(300, 20, 24, 16), (200, 200, 300, 290), (0, 490, 40, 22)])
def test_what_lies_outside_the_band_or_across_its_edge_is_found_whole(tmp_path, shapes, box):
    network = spotter(tmp_path)
    for index in range(6):
        network.find(frame_with(100, 240, 24, 16), index)
    shapes.clear()
    (found,) = network.find(frame_with(*box), 6)
    assert len(shapes) == 2 and found.box == pytest.approx(box, abs=2)


@pytest.mark.parametrize("how", [{"zoom": 1.0}, {"shape": (1, 3, *FRAME)}])
def test_without_zoom_or_a_free_size_every_pass_sees_the_whole_frame(tmp_path, shapes, how):
    network = spotter(tmp_path, **how)
    shapes.clear()
    for index in range(8):
        network.find(frame_with(100, 240, 24, 16), index)
    assert set(shapes) == {FRAME}


def test_the_band_takes_in_a_tiny_newcomer_or_gives_way():
    usual = [[(50 * n, 240, 24, 16) for n in range(8)]] * 10
    assert finder_after(*usual, usual[0]).next_band().top > 150
    band = finder_after(*usual, [(9, 130, 12, 12)]).next_band()
    assert band.top < 130 and band.bottom > 256
    assert finder_after(*usual, [(9, 5, 12, 12), (9, 490, 12, 12)]).next_band() is None


def test_there_is_no_band_once_nothing_small_is_found():
    usual = [[(50, 240, 24, 16)]] * 6
    assert finder_after(*usual).next_band()
    assert finder_after(*usual, []).next_band() is None
    assert finder_after(*usual, [(50, 240, 200, 100)]).next_band() is None


def test_a_band_lies_in_any_frame_and_costs_about_one_pass():
    random, bands = np.random.default_rng(0), 0
    for _ in range(300):
        frame = tuple(random.integers(40, 2200, 2).tolist())
        scale = random.uniform(160, 900) / math.sqrt(math.prod(frame))
        usual = tuple(max(round(side * scale / 32), 2) * 32 for side in frame)
        finder, row = BandFinder(frame, usual, 32, random.uniform(1, 4)), random.uniform(0, 1)
        finder.note([Detection(Box(0, row * (frame[0] - 4), 4, 4), 0.9)] * 4)
        if band := finder.next_band():
            bands += 1
            assert 0 <= band.top <= row * (frame[0] - 4) <= band.bottom - 4 <= frame[0] - 4
            assert math.prod(band.shape) + math.prod(band.overview) < 1.07 * math.prod(usual)
    assert bands > 150
