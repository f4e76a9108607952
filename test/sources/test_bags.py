import shutil
import sqlite3
import struct
import tracemalloc

import numpy as np
import pytest
from footage import BAG_KINDS, EPOCH, STEP, clip, compressed, raw, storage_file, write_bag
from rosbags.highlevel import AnyReader

from sparse_tracking import InputError
from sparse_tracking.io.sources.opening import open_source

FRAMES, _ = clip()
MESSAGES = [raw(frame) for frame in FRAMES]


def assert_frames(source, expected):
    frames = list(source)
    np.testing.assert_array_equal([frame.image for frame in frames], expected)
    assert [frame.stamp for frame in frames] == [EPOCH + n * STEP for n in range(len(expected))]


@pytest.mark.parametrize("kind", BAG_KINDS)
def test_every_kind_as_a_folder_and_as_the_bare_file(tmp_path, kind):
    bag = write_bag(tmp_path / "bag", MESSAGES, kind)
    for path in (bag, storage_file(bag)):
        source = open_source(path)
        assert (source.length, source.rate, source.frame_id) == (12, 25.0, "thermal")
        assert_frames(source, FRAMES)
        assert not source.warnings


def test_a_sqlite_bag_whose_name_is_no_plain_uri(tmp_path):
    bag = write_bag(tmp_path / "bag", MESSAGES, "sqlite3").rename(tmp_path / "run #1?")
    source = open_source(bag)
    assert_frames(source, FRAMES)
    assert not source.warnings


@pytest.mark.parametrize("kind", ["mcap", "sqlite3_file_zstd", "ros1"])
def test_a_split_bag_is_read_in_order(tmp_path, kind):
    (tmp_path / "split").mkdir()
    for index in range(12):
        part = write_bag(tmp_path / f"run_{index}", MESSAGES[index : index + 1], kind, first=index)
        shutil.move(storage_file(part), tmp_path / "split")
    assert_frames(open_source(tmp_path / "split"), FRAMES)


def test_missing_and_empty_parts_are_reported(tmp_path):
    bag = write_bag(tmp_path / "run_0", MESSAGES)
    metadata = bag / "metadata.yaml"
    metadata.write_text(
        metadata.read_text().replace("- run_0.mcap", "- run_0.mcap\n  - run_1.mcap")
    )
    (bag / "run_2.mcap").touch()
    source = open_source(bag)
    assert_frames(source, FRAMES)
    assert "run_2.mcap: the file is empty" in source.warnings[0]
    assert "run_1.mcap is listed in metadata.yaml, but missing" in source.warnings[1]


@pytest.mark.parametrize("kind", [kind for kind in BAG_KINDS if kind != "ros1_bz2"])
def test_a_truncated_bag_gives_its_readable_frames(tmp_path, kind, caplog):
    frames, _ = clip(60)
    bag = write_bag(tmp_path / "bag", map(raw, frames), kind)
    file = storage_file(bag)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10])
    source = open_source(bag)
    assert 28 <= source.length < 45
    assert_frames(source, frames[: source.length])
    assert f"truncated or damaged; {source.length} frames" in caplog.text


def test_a_ros1_bag_whose_recorder_was_killed(tmp_path):
    bag = write_bag(tmp_path / "bag", MESSAGES, "ros1")
    data = bytearray(bag.read_bytes()[:-20_000])
    # Until they are closed, the bag has no index position and its chunk no size.
    struct.pack_into("<Q", data, data.index(b"index_pos=") + 10, 0)
    chunk = data.index(b"op=\x05") - 8
    struct.pack_into("<I", data, chunk + 4 + struct.unpack_from("<I", data, chunk)[0], 0)
    (tmp_path / "run.bag.active").write_bytes(data)
    assert_frames(open_source(tmp_path / "run.bag.active"), FRAMES[:10])


def test_messages_left_in_a_write_ahead_log_are_read(tmp_path):
    bag = write_bag(tmp_path / "bag", MESSAGES, "sqlite3")
    recorder = sqlite3.connect(storage_file(bag), isolation_level=None)
    rows = recorder.execute("SELECT * FROM messages WHERE id > 4").fetchall()
    recorder.execute("DELETE FROM messages WHERE id > 4")
    recorder.execute("PRAGMA journal_mode = WAL")
    recorder.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    killed = shutil.copytree(bag, tmp_path / "killed")
    recorder.close()
    assert_frames(open_source(killed), FRAMES)


@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1", "ros1_bz2", "mcap_file_zstd"])
@pytest.mark.parametrize("kept", [0, 5, 100, 5000])
def test_a_bag_with_no_whole_frame_is_refused_by_name(tmp_path, kind, kept):
    file = storage_file(write_bag(tmp_path / "stub", MESSAGES, kind))
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"stub.*(empty|truncated|not an MCAP)"):
        list(open_source(file))


def test_a_packed_bag_cut_within_its_first_block_is_not_called_empty(tmp_path):
    file = storage_file(write_bag(tmp_path / "bag", MESSAGES, "mcap_file_zstd"))
    file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(InputError, match="truncated or damaged"):
        open_source(file)


@pytest.mark.parametrize("kind", ["mcap", "sqlite3_file_zstd"])
def test_another_recording_in_a_bags_folder_is_no_part_of_it(tmp_path, kind):
    bag = write_bag(tmp_path / "bag", MESSAGES, kind)
    storage_file(write_bag(tmp_path / "other", MESSAGES)).rename(bag / "tracked.mcap")
    source = open_source(bag)
    assert_frames(source, FRAMES)
    assert source.warnings == [f"{bag}: ignored tracked.mcap: metadata.yaml does not list it"]


def test_a_rate_given_for_a_bag_is_said_to_have_no_effect(tmp_path):
    source = open_source(write_bag(tmp_path / "bag", MESSAGES), rate=5)
    assert source.rate == 25
    assert "--fps has no effect" in source.warnings[0]


def test_topics_are_listed_and_chosen(tmp_path):
    bag = write_bag(tmp_path / "bag", MESSAGES, topics=("/left", "/right"))
    with pytest.raises(InputError, match=r"--topic: /left \(12 frames\), /right \(12 frames\)"):
        open_source(bag)
    with pytest.raises(InputError, match=r"no messages on /up; its image topics are /left"):
        open_source(bag, "/up")
    assert open_source(bag, "right").topic == "/right"


def test_start_and_end_keep_the_frame_numbers(tmp_path):
    bag = write_bag(tmp_path / "bag", MESSAGES)
    assert [frame.index for frame in open_source(bag, start=0.12, end=0.28)] == [3, 4, 5, 6]
    with pytest.raises(InputError, match=r"--start 9 s on \(it ends at 0.44 s\)"):
        list(open_source(bag, start=9))
    with pytest.raises(InputError, match="before --end"):
        open_source(bag, start=2, end=1)


def test_unset_stamps_give_way_to_the_time_of_recording(tmp_path):
    source = open_source(write_bag(tmp_path / "bag", MESSAGES, stamped=False))
    assert source.stamps() == [EPOCH + n * STEP + 5_000_000 for n in range(12)]


def test_a_bad_frame_is_skipped_unless_it_is_the_first(tmp_path):
    lying = raw(FRAMES[0], height=200)
    source = open_source(write_bag(tmp_path / "later", [MESSAGES[0], lying, MESSAGES[2]]))
    assert [frame.index for frame in source] == [0, 2]
    assert "skipped frame 1 of /camera/image: a 128x200 mono8 image" in source.warnings[0]
    with pytest.raises(InputError, match=r"first: frame 0 of /camera/image: .* needs 25600 bytes"):
        list(open_source(write_bag(tmp_path / "first", [lying, MESSAGES[1]])))


@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1"])
def test_frames_stream(tmp_path, kind):
    bag = write_bag(tmp_path / "bag", [raw(np.zeros((512, 640), np.uint8))] * 100, kind)
    tracemalloc.start()
    count = sum(1 for _ in open_source(bag))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 100
    assert peak < storage_file(bag).stat().st_size / 4


def test_every_real_image_topic_is_read_or_refused_by_name(data):
    folder, read = data / "formats", {}
    for bag in [*folder.glob("*.bag"), *(path.parent for path in folder.glob("*/metadata.yaml"))]:
        with AnyReader([bag]) as reader:
            topics = {c.topic: c.msgcount for c in reader.connections if "Image" in c.msgtype}
        for topic, count in topics.items():
            if topic.endswith("compressedDepth"):
                with pytest.raises(InputError, match=f"{topic}.*not a camera picture"):
                    list(open_source(bag, topic))
                continue
            images = [frame.image for frame in open_source(bag, topic)]
            assert len(images) == count
            read[bag.name, topic] = images[0]
    assert len(read) == 19
    # The same pictures were recorded raw and compressed.
    for (name, topic), image in read.items():
        if name == "raw.bag":
            twin = read["compressed.bag", f"{topic}/compressed"]
            assert (twin.shape, twin.dtype) == (image.shape, image.dtype)
            bias = (twin - image.astype(float)).mean(axis=(0, 1))
            assert np.abs(bias).max() < 1
            assert "camera" in topic or np.array_equal(twin, image)


def test_sixteen_bits_that_jpeg_has_cut_are_reported(tmp_path):
    messages = [compressed(FRAMES[0], ".jpg", "mono16; jpeg compressed mono8")] * 2
    source = open_source(write_bag(tmp_path / "run", messages))
    assert len(list(source)) == 2
    assert len(source.warnings) == 1 and "ask for PNG" in source.warnings[0]
