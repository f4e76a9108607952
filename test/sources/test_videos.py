from pathlib import Path

import av
import cv2
import numpy as np
import pytest
import videos
from footage import clip

from sparse_tracking import InputError
from sparse_tracking.io.outputs.drawing import to_picture
from sparse_tracking.io.outputs.video import growing_video
from sparse_tracking.io.sources.opening import open_source

FRAMES, _ = clip(30)


def write_video(path, frames=FRAMES):
    with growing_video(path, 25) as append:
        for frame in frames:
            append(to_picture(frame))
    return path


@pytest.mark.parametrize("suffix", [".mp4", ".avi", ".mkv", ".mov"])
def test_a_written_video_reads_back(tmp_path, suffix):
    source = open_source(write_video(tmp_path / f"video{suffix}").parent, start=0.2, end=0.4)
    frames = list(source)
    assert [(frame.index, frame.stamp) for frame in frames] == [
        (index, index * 40_000_000) for index in range(5, 10)
    ]
    assert np.abs(frames[0].image[..., 1] - FRAMES[5].astype(float)).mean() < 5


def test_odd_and_changing_sizes_lose_no_frame(tmp_path):
    video = write_video(tmp_path / "odd.mp4", [FRAMES[0][:51, :77], FRAMES[1], FRAMES[2]])
    assert [frame.image.shape for frame in open_source(video)] == [(52, 78, 3)] * 3


@pytest.mark.parametrize(("sample", "depth"), [(np.uint8, cv2.CV_8U), (np.uint16, cv2.CV_16U)])
def test_lossless_grey_video_keeps_its_depth(tmp_path, sample, depth):
    frames = [frame.astype(sample) * sample(np.iinfo(sample).max // 255) for frame in FRAMES[:4]]
    flags = [cv2.VIDEOWRITER_PROP_DEPTH, depth, cv2.VIDEOWRITER_PROP_IS_COLOR, 0]
    path, codec = tmp_path / "raw.mkv", cv2.VideoWriter.fourcc(*"FFV1")
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, codec, 25, (128, 96), flags)
    for frame in frames:
        writer.write(frame)
    writer.release()
    np.testing.assert_array_equal([frame.image for frame in open_source(path)], frames)


def test_a_video_cut_short_warns_or_is_refused(tmp_path):
    for video in (write_video(tmp_path / "cut.avi"), videos.write(tmp_path / "cut.mp4", FRAMES)):
        video.write_bytes(video.read_bytes()[: video.stat().st_size * 2 // 3])
    source = open_source(tmp_path / "cut.avi")
    assert 10 < len(list(source)) < 25
    assert "cut short" in source.warnings[0]
    with pytest.raises(InputError, match=r"cut\.mp4: not a video"):
        open_source(tmp_path / "cut.mp4")


def test_text_is_not_taken_for_a_video(tmp_path):
    (tmp_path / "boxes.txt").write_text("10,20,30,40\n" * 500)
    with pytest.raises(InputError, match=r"boxes\.txt: not a video"):
        open_source(tmp_path / "boxes.txt")


@pytest.mark.parametrize("name", ["caf\udce9.mp4", "concat:12:00.mp4", "100%d.mp4"])
def test_any_file_name_will_do(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert len(list(open_source(write_video(Path(name))))) == len(FRAMES)


def test_the_output_is_what_browsers_play(tmp_path):
    colour = np.full((51, 77, 3), (200, 40, 90), np.uint8)
    video = write_video(tmp_path / "out.mp4", [colour] * 3)
    with av.open(str(video)) as container:
        context = container.streams.video[0].codec_context
        assert (context.name, context.pix_fmt) == ("h264", "yuv420p")
    assert video.read_bytes().index(b"moov") < video.read_bytes().index(b"mdat")
    np.testing.assert_allclose(next(iter(open_source(video))).image[20, 20], colour[0, 0], atol=4)


def test_stamps_keep_the_time_of_an_output_with_gaps(tmp_path):
    stamps = [0, 40_000_000, 400_000_000, 440_000_000]
    with growing_video(tmp_path / "out.mp4", 25) as append:
        for stamp in stamps:
            append(to_picture(FRAMES[0]), 10**18 + stamp)
    assert open_source(tmp_path / "out.mp4").stamps() == stamps


def test_deep_frames_are_stretched_for_display():
    kelvin = FRAMES[0].astype(np.float32) / 50 + 290
    kelvin[0, 0] = np.nan
    picture = to_picture(kelvin)
    assert (picture[0, 0, 0], picture.max()) == (0, 255)
    assert not to_picture(np.full((4, 4), np.nan)).any()
