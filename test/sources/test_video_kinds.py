import struct

import av
import numpy as np
import pytest
import videos
from videos import number_of, numbered, spoil

from sparse_tracking import InputError
from sparse_tracking.io.sources.opening import open_source

FRAMES = numbered()
STEP = 40_000_000


def read(path):
    """Return each frame's index and the number that it shows, and the warnings."""
    source = open_source(path)
    return [(frame.index, number_of(frame.image)) for frame in source], source.warnings


def whole(numbers=range(30)):
    return list(enumerate(numbers)), []


@pytest.mark.parametrize(
    ("name", "codec", "layout", "more"),
    [
        ("phone.mov", "libx265", "yuv420p10le", {"b_frames": 3}),
        ("drone.mp4", "libx264", "yuv422p10le", {"b_frames": 2}),
        ("parts.mp4", "libx264", "yuv420p", {"container": {"movflags": "frag_keyframe"}}),
        ("dash.ts", "libx264", "yuv420p", {"b_frames": 2}),
        ("fields.mts", "libx264", "yuv420p", {"options": {"flags": "+ildct+ilme"}}),
        ("late.mkv", "libx264", "yuvj420p", {"times": range(500, 530), "b_frames": 2}),
        ("reordered.avi", "libx264", "yuv420p", {"b_frames": 2}),
        ("xvid.avi", "mpeg4", "yuv420p", {"b_frames": 2}),
        ("raw.h264", "libx264", "yuv420p", {"b_frames": 2}),
        ("raw.hevc", "libx265", "yuv420p", {"b_frames": 2}),
        ("old.mpg", "mpeg2video", "yuv420p", {"b_frames": 2}),
        ("web.webm", "libvpx-vp9", "yuv420p", {"options": {"deadline": "realtime"}}),
        ("deep.mkv", "ffv1", "yuv444p16le", {}),
    ],
    ids=lambda value: value if "." in str(value) else "",
)
def test_a_sound_video_is_read_whole_in_silence(tmp_path, name, codec, layout, more):
    path = videos.write(tmp_path / name, FRAMES, codec, layout, **more)
    assert read(path) == whole()
    np.testing.assert_allclose(open_source(path).stamps(), np.arange(30) * STEP, atol=1e5)


@pytest.mark.parametrize("name", ["night.mp4", "night.mkv", "dropped.avi"])
def test_a_varying_rate_keeps_its_times(tmp_path, name):
    times = [*range(20), *range(22, 62, 4)]
    path = videos.write(tmp_path / name, FRAMES, times=times)
    assert read(path) == whole()
    assert open_source(path).stamps() == [time * STEP for time in times]


@pytest.mark.parametrize(("first", "count"), [(7, 23), (13, 6), (0, 12)])
def test_a_trimmed_mp4_gives_the_frames_that_it_shows(tmp_path, first, count):
    path = videos.write(tmp_path / "trimmed.mp4", FRAMES, b_frames=2)
    data = bytearray(path.read_bytes())
    movie, media = (
        struct.unpack_from(">I", data, data.rindex(t) + 16)[0] for t in (b"mvhd", b"mdhd")
    )
    edit = data.rindex(b"elst") + 12
    delay = struct.unpack_from(">I", data, edit + 4)[0]
    struct.pack_into(">II", data, edit, movie * count // 25, delay + media * first // 25)
    path.write_bytes(data)
    assert read(path) == whole(range(first, first + count))
    assert open_source(path).total == count


@pytest.mark.parametrize(
    ("matrix", "shown"),
    [
        ((0, 1, -1, 0), lambda image: np.rot90(image, -1)),
        ((0, -1, 1, 0), np.rot90),
        ((-1, 0, 0, -1), lambda image: np.rot90(image, 2)),
        ((-1, 0, 0, 1), np.fliplr),
    ],
)
def test_a_phones_video_is_turned_upright(tmp_path, matrix, shown):
    path = videos.write(tmp_path / "phone.mp4", FRAMES[:3])
    stored = [frame.image for frame in open_source(path)]
    data, (a, b, c, d) = bytearray(path.read_bytes()), (65536 * value for value in matrix)
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, a, b, 0, c, d)
    path.write_bytes(data)
    np.testing.assert_array_equal([f.image for f in open_source(path)], list(map(shown, stored)))


def long_sound(container):
    stream = container.add_stream("pcm_s16le", 8000, layout="mono")
    sound = av.AudioFrame.from_ndarray(np.zeros((1, 24000), np.int16), "s16", "mono")
    sound.sample_rate, sound.pts = 8000, 0
    return lambda: stream.encode(sound)


def preview(container):
    stream = container.add_stream("mjpeg", 25)
    context = stream.codec_context
    context.width, context.height, context.pix_fmt = 32, 32, "yuvj420p"
    return lambda: stream.encode(av.VideoFrame.from_ndarray(FRAMES[0][:32, :32].copy(), "gray"))


@pytest.mark.parametrize("name", ["action.mov", "action.mkv"])
def test_a_preview_longer_sound_and_foreign_tags_are_no_trouble(tmp_path, name):
    def tagged(container):
        container.metadata["title"] = "caf?"
        return preview(container)

    path = videos.write(tmp_path / name, FRAMES, before=tagged, after=long_sound)
    path.write_bytes(path.read_bytes().replace(b"caf?", b"caf\xe9"))
    assert read(path) == whole()


def test_joined_clips_of_two_sizes_go_on_in_the_first_size(tmp_path):
    first = videos.write(tmp_path / "a.ts", FRAMES[:15], b_frames=2)
    second = videos.write(tmp_path / "b.ts", numbered(30, (128, 192))[15:], b_frames=2)
    first.write_bytes(first.read_bytes() + second.read_bytes())
    source = open_source(first)
    frames = list(source)
    assert [(f.index, number_of(f.image)) for f in frames] == whole()[0]
    assert [(f.stamp, f.image.shape) for f in frames] == [
        (n * STEP, (64, 96, 3)) for n in range(30)
    ]
    assert len(source.warnings) == 1 and "change size" in source.warnings[0]


@pytest.mark.parametrize("codec", ["libx264", "libx265"])
def test_a_recording_that_began_in_mid_stream_starts_at_its_key_frame(tmp_path, codec):
    path = videos.write(tmp_path / "a.ts", FRAMES, codec, skipped=4)
    assert read(path) == whole(range(10, 30))


@pytest.mark.parametrize("bad", [9, 29])
@pytest.mark.parametrize(
    ("name", "codec", "layout"),
    [
        ("a.avi", "mjpeg", "yuvj420p"),
        ("a.mp4", "libx264", "yuv420p"),
        ("a.mkv", "libx265", "yuv420p"),
        ("a.mov", "mpeg4", "yuv420p"),
    ],
)
def test_a_damaged_frame_costs_only_itself_and_keeps_its_number(tmp_path, name, codec, layout, bad):
    frames, warnings = read(spoil(videos.write(tmp_path / name, FRAMES, codec, layout), bad))
    assert frames == [(n, n) for n in range(30) if n != bad]
    assert len(warnings) == 1 and f"skipped frame {bad}" in warnings[0]


@pytest.mark.parametrize("bad", [4, 10, 25, 28])
@pytest.mark.parametrize("codec", ["libx264", "libx265"])
def test_damage_among_reordered_frames_shifts_no_number(tmp_path, codec, bad):
    path = spoil(videos.write(tmp_path / "a.mp4", numbered(40), codec, b_frames=2), bad)
    frames, warnings = read(path)
    assert frames[-10:] == [(n, n) for n in range(30, 40)] and warnings
    assert frames[:3] == [(0, 0), (1, 1), (2, 2)]


def test_damage_just_before_the_end_loses_nothing_behind_it(tmp_path, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 4)
    path = spoil(videos.write(tmp_path / "a.mp4", FRAMES, options={"g": "1"}), 27)
    assert read(path)[0] == [(n, n) for n in range(30) if n != 27]


def test_a_damaged_first_frame_is_an_error_that_start_avoids(tmp_path):
    path = spoil(videos.write(tmp_path / "a.avi", FRAMES, "mjpeg", "yuvj420p"), 0)
    with pytest.raises(InputError, match="frame 0: it cannot be decoded"):
        list(open_source(path))
    assert len(list(open_source(path, start=0.04))) == 29


@pytest.mark.parametrize("name", ["cut.mp4", "cut.mkv"])
def test_a_file_cut_short_says_so(tmp_path, name):
    options = {"movflags": "faststart"} if name == "cut.mp4" else {}
    path = videos.write(tmp_path / name, FRAMES, container=options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    frames, warnings = read(path)
    assert frames == whole(range(len(frames)))[0] and len(frames) >= 10
    assert f"cut short or damaged: {len(frames)} of its 30" in warnings[0]


def test_sound_alone_is_no_video(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        container.mux(long_sound(container)())
    with pytest.raises(InputError, match="holds no moving pictures"):
        open_source(tmp_path / "a.mkv")


@pytest.mark.parametrize(("codec", "layout"), [("rawvideo", "bgr24"), ("ffv1", "gray12le")])
def test_lossless_video_of_an_odd_size_keeps_its_values(tmp_path, codec, layout):
    frames = numbered(3, (51, 77))
    path = videos.write(tmp_path / "raw.avi", frames, codec, layout)
    for frame, written in zip(open_source(path), frames, strict=True):
        levels = frame.image[..., 0] if codec == "rawvideo" else frame.image * (255 / 4095)
        np.testing.assert_allclose(levels, written, atol=1)
