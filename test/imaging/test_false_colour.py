import cv2
import numpy as np
import pytest
import videos
from yard import picture

from sparse_tracking.imaging.palettes import PALETTE_NAMES, palettes_named
from sparse_tracking.imaging.view import View, ViewSettings
from sparse_tracking.io.sources.opening import open_source

LEVELS = cv2.equalizeHist(cv2.convertScaleAbs(picture(0, ("bus", 90, 90)), alpha=0.1, beta=-2750))


def painted(name, levels=LEVELS):
    return palettes_named(name)[0].colours.round().astype(np.uint8)[levels]


def error(seen, levels=LEVELS):
    assert seen.ndim == 2
    return np.abs(seen - levels.astype(float)).mean()


@pytest.mark.parametrize("name", PALETTE_NAMES)
def test_a_palette_is_undone_also_after_jpeg_and_under_overlays(name):
    assert error(View().prepare(painted(name))) < 4
    shown = cv2.putText(painted(name), "36.6 C", (5, 20), 0, 0.6, (255, 255, 255), 2)
    cv2.drawMarker(shown, (120, 90), (0, 255, 0))
    shown = cv2.copyMakeBorder(shown, 0, 0, 48, 48, cv2.BORDER_CONSTANT)
    shown = cv2.imdecode(cv2.imencode(".jpg", shown, [cv2.IMWRITE_JPEG_QUALITY, 70])[1], 1)
    assert error(View().prepare(shown)[32:, 48:-48], LEVELS[32:]) < 10


@pytest.mark.parametrize("name", ["jet", "ironbow", "arctic"])
def test_a_palette_is_undone_after_h264(tmp_path, name):
    frames = open_source(videos.write(tmp_path / "a.mp4", [painted(name)] * 2))
    assert error(View().prepare(next(iter(frames)).image)) < 8


def test_a_scene_that_uses_a_part_of_the_palette():
    assert error(View().prepare(painted("jet", LEVELS // 3)), LEVELS // 3) < 2


def test_true_colours_are_left_alone():
    grey = np.dstack([LEVELS] * 3)
    tints = [(1, 1, 1), (0.15, 0.65, 1.4), (1.3, 0.9, 0.1), (0.2, 1.2, 0.2), (0.1, 0.2, 1.5)]
    flag = np.repeat(np.uint8([[[255, 0, 0], [0, 255, 255], [0, 0, 255]]]), 40, 1).repeat(90, 0)
    noise = np.random.default_rng(0).integers(0, 256, grey.shape, np.uint8)
    for image in (*(cv2.multiply(grey, (*tint, 0)) for tint in tints), flag, noise, grey * 0):
        assert View().prepare(image) is image


def test_real_colour_footage_is_left_alone(data):
    for folder in sorted([*(data / "visible").iterdir(), *(data / "traffic").iterdir()]):
        image = next(iter(open_source(folder))).image
        assert View().prepare(image) is image, folder.name


def test_the_setting_overrides():
    flat, jet = painted("jet", LEVELS * 0 + 100), painted("jet")
    assert View().prepare(flat) is flat
    assert error(View(ViewSettings(palette="jet")).prepare(flat), LEVELS * 0 + 100) < 2
    assert error(View(ViewSettings(palette="rainbow")).prepare(jet)) < 2
    assert View(ViewSettings(palette="none")).prepare(jet) is jet


def test_a_blank_start_and_a_switch_of_palette_are_followed():
    view, grey = View(), np.dstack([LEVELS] * 3)
    view.prepare(grey * 0)
    for name in ("turbo", "lava"):
        assert error([view.prepare(painted(name)) for _ in range(15)][-1]) < 4
    assert [view.prepare(grey) for _ in range(15)][-1] is grey


def test_only_the_crop_need_be_in_false_colour():
    noise = np.random.default_rng(0).integers(0, 256, (*LEVELS.shape, 3), np.uint8)
    view = View(ViewSettings(crop="0,0,240,180"))
    assert error(view.prepare(np.vstack([painted("jet"), noise]))) < 4
