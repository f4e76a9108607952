import dataclasses

import numpy as np
import pytest

from sparse_tracking import Annotator, Box, Track, TrackState, TrafficCounter
from sparse_tracking.io.outputs import lettering
from sparse_tracking.io.outputs.annotator import id_colour
from sparse_tracking.io.outputs.captions import CaptionPlacer

ROAD = np.full((360, 640, 3), 90, np.uint8)


def car(number=1, box=(100, 100, 60, 40), state="tracking", **more):
    track = Track(number, Box(*box), "car", TrackState(state), 1, 1, (0, 0), 0)
    return dataclasses.replace(track, **more)


def drawn(*tracks):
    return (Annotator().draw(ROAD, tracks) != ROAD).any(axis=2)


def test_a_lost_track_is_drawn_only_if_the_user_started_it():
    assert not drawn(car(state="lost")).any()
    assert drawn(car(state="lost", manual=True)).any()


def test_each_id_has_its_colour_and_a_coasting_box_is_dashed():
    assert len({id_colour(number) for number in range(1, 65)}) == 64
    assert tuple(Annotator().draw(ROAD, [car(7)])[140, 130]) == id_colour(7)
    solid, dashed = (drawn(car(state=state))[140, 100:160] for state in ("tracking", "coasting"))
    assert solid.all() and 0.3 < dashed.mean() < 0.9


def test_a_trail_is_short_and_ends_with_its_track():
    annotator = Annotator()
    for x in range(0, 500, 5):
        picture = annotator.draw(ROAD, [car(box=(x, 100, 60, 40))])
    row = (picture != ROAD).any(axis=2)[140]
    assert row[430:490].all() and not row[:390].any()
    assert np.array_equal(annotator.draw(ROAD, []), ROAD)


def test_captions_cover_neither_each_other_nor_small_vehicles(monkeypatch):
    covered, put = np.zeros(ROAD.shape[:2], int), CaptionPlacer.put

    def noting(layout, caption, places):
        before = layout._picture.copy()
        found = put(layout, caption, places)
        covered[(before != layout._picture).any(axis=2)] += 1
        return found

    monkeypatch.setattr(CaptionPlacer, "put", noting)
    corners = np.random.default_rng(0).integers((0, 0), (260, 120), (30, 2)).tolist()
    drawn(*(car(n, (x, y, 24, 16)) for n, (x, y) in enumerate(corners)))
    assert covered.max() == 1 and covered.sum() > 20 * 15 * 12
    assert not any(covered[y : y + 16, x : x + 24].any() for x, y in corners)


def test_small_frames_are_enlarged_with_their_boxes_and_lines():
    thermal, counter = np.zeros((120, 160), np.uint16), TrafficCounter({"a": (140, 9, 140, 110)})
    picture = Annotator().draw(thermal, [car(box=(50, 50, 20, 10))], counter)
    assert picture.shape == (480, 640, 3)
    assert tuple(picture[240, 220]) == id_colour(1) and picture[300, 560].min() > 200
    assert Annotator(enlarge=False).draw(thermal, []).shape == (120, 160, 3)


@pytest.mark.parametrize("box", [(np.nan, 0, 9, 9), (1e12, -1e12, 1e13, 5), (9, 9, 0, 0)])
@pytest.mark.parametrize("state", ["tracking", "coasting"])
def test_a_wild_box_is_survived(box, state):
    assert drawn(car(box=box, state=state, label="a\nb" * 99)).shape == ROAD.shape[:2]


@pytest.mark.parametrize(
    "pair", [("卡车", "汽车"), ("фура", "такси"[:4]), ("트럭", "버스"), ("ट", "क")]
)
def test_labels_in_any_script_can_be_told_apart(pair):
    first, second, unknown = (
        Annotator().draw(ROAD, [car(box=(100, 100, 200, 90), label=label)])
        for label in (*pair, "?" * len(pair[0]))
    )
    assert not np.array_equal(first, second) and not np.array_equal(first, unknown)


def test_what_no_font_has_is_spelt_out():
    assert lettering.spelt("é 트럭 トラ 卡") == "e TeuReog ToRa [U+5361]"
