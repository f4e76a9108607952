import cv2
import numpy as np
import pytest
from footage import clip, write_folder, write_sequence

from sparse_tracking import InputError
from sparse_tracking.io.sources.opening import open_source

FRAMES, BOXES = clip()
COUNTS = [frame.astype(np.uint16) + 7000 for frame in FRAMES]


def images(source):
    return np.array([frame.image for frame in source])


def test_natural_order_and_no_strays(tmp_path):
    folder = write_folder(tmp_path / "Wärmebild", FRAMES)
    for stray in ("notes.txt", "Thumbs.db", "._1.png", ".DS_Store"):
        (folder / stray).write_bytes(b"\0stray")
    (folder / "5.jpg").mkdir()
    (folder / "7.png").rename(folder / "7.PNG")
    source = open_source(folder, rate=10)
    np.testing.assert_array_equal(images(source), FRAMES)
    assert source.stamps()[:2] == [0, 100_000_000]
    cv2.imwrite(str(folder / "preview.jpg"), FRAMES[0])
    with pytest.raises(InputError, match=r"preview\.jpg would be out of place"):
        open_source(folder)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".pgm"])
def test_sixteen_bits_are_kept(tmp_path, suffix):
    np.testing.assert_array_equal(
        images(open_source(write_folder(tmp_path / "f", COUNTS, suffix))), COUNTS
    )


def test_a_tiff_stack_of_floats(tmp_path):
    kelvin = [frame.astype(np.float32) / 10 + 280 for frame in FRAMES]
    cv2.imwritemulti(str(tmp_path / "stack.tiff"), kelvin)
    np.testing.assert_array_equal(images(open_source(tmp_path / "stack.tiff")), kelvin)


def test_real_thermal_tiffs(data):
    frames = images(open_source(data / "formats" / "raw16_street"))
    assert (frames.shape, frames.dtype) == ((8, 512, 640), np.uint16)
    assert len(np.unique(frames)) > 256


def test_names_that_are_times_give_the_stamps(tmp_path):
    for name in ("1700000000.5", "1700000000.25", "1700000000.75"):
        cv2.imwrite(str(tmp_path / f"{name}.png"), FRAMES[0])
    source = open_source(tmp_path)
    assert [stamp % 10**9 for stamp in source.stamps()] == [250_000_000, 500_000_000, 750_000_000]
    assert source.rate == 4


@pytest.mark.parametrize(
    ("names", "step"),
    [
        (("1700000000", "1700000002"), 2 * 10**9),
        (("1700000000000", "1700000000200"), 2 * 10**8),
        (("cam0_1700000000000000", "cam0_1700000000040000"), 4 * 10**7),
        (("1700000000_01", "1700000000_02"), None),
        (("0001", "0002"), None),
    ],
)
def test_a_folder_has_times_only_where_its_names_tell_them(tmp_path, names, step):
    for name in names:
        cv2.imwrite(str(tmp_path / f"{name}.png"), FRAMES[0])
    first, second = open_source(tmp_path)
    assert (second.stamp - first.stamp if first.timed else None) == step
    assert open_source(tmp_path, rate=5).timed


def test_a_broken_picture_is_named_and_skipped(tmp_path):
    folder = write_sequence(tmp_path, FRAMES, BOXES)
    (folder / "img" / "3.png").write_bytes(b"")
    source = open_source(folder)
    assert [frame.index for frame in source][:4] == [0, 1, 3, 4]
    assert "3.png" in source.warnings[0]


def test_folders_that_are_not_one_clip_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds no pictures"):
        open_source(tmp_path)
    with pytest.raises(InputError, match=r"nowhere: No such file"):
        open_source(tmp_path / "nowhere")
    for name in ("1.png", "1.tiff"):
        cv2.imwrite(str(tmp_path / name), FRAMES[0])
    with pytest.raises(InputError, match=r"1\.png and 1\.tiff are the same frame"):
        open_source(tmp_path)


@pytest.mark.parametrize(
    "text", [b"[Sequence]\nframeRate=10\n", "[Sequence]\r\nframerate = 10.0\r\n".encode("utf-16")]
)
def test_seqinfo_gives_the_frame_rate(tmp_path, text):
    (write_sequence(tmp_path, FRAMES, BOXES) / "seqinfo.ini").write_bytes(text)
    assert open_source(tmp_path).stamps()[1] == 100_000_000
    assert open_source(tmp_path, rate=5).rate == 5


def test_a_senseless_rate_in_seqinfo_is_reported(tmp_path, caplog):
    (write_sequence(tmp_path, FRAMES, BOXES) / "seqinfo.ini").write_text("frameRate=0\n")
    assert open_source(tmp_path).rate == 30
    assert "ignored frameRate '0'" in caplog.text


def test_an_empty_name_and_a_topic_without_a_bag_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(write_folder(tmp_path / "here", FRAMES))
    with pytest.raises(InputError, match="name is empty"):
        open_source("")
    with pytest.raises(InputError, match="--topic /camera is for bags"):
        open_source(".", "/camera")
