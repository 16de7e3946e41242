"""Bags as they end up: without metadata, split, compressed, and cut off by a power loss."""

import bz2
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import zstandard
from helpers.bag_writing import Messages
from helpers.fuzzing import fuzz
from mcap.writer import CompressionType, Writer
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2

from p1ac_ros.io.bags.reader import IMAGE, open_bag
from p1ac_ros.io.layouts.common import BagSource
from p1ac_ros.io.sources import kind_of
from p1ac_ros.support.errors import InputError

COUNT, SIDE = 40, 128
ROS1, ROS2 = Messages(is_ros1=True), Messages(is_ros1=False)


def picture(number, side=SIDE):
    return np.random.default_rng(number).integers(1, 256, (side, side), np.uint8)


def serialized(number, side=SIDE, messages=ROS2):
    serialize = ROS1.store.serialize_ros1 if messages.is_ros1 else ROS2.store.serialize_cdr
    return bytes(serialize(messages.raw(number + 1, "mono8", picture(number, side)), IMAGE))


def by_mcap(compression="NONE", **options):
    def write(folder, numbers, side=SIDE):
        folder.mkdir()
        with (folder / "a.mcap").open("wb") as file:
            writer = Writer(file, 100_000, CompressionType[compression], **options)
            writer.start("ros2")
            channel = writer.register_channel(
                "/image", "cdr", writer.register_schema(IMAGE, "ros2msg", b"")
            )
            for number in numbers:
                writer.add_message(channel, number * 10**8, serialized(number, side), 0)
            writer.finish()
        return folder / "a.mcap"

    return write


def by_rosbag2(plugin, mode=None):
    def write(folder, numbers, side=SIDE):
        writer = rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin[plugin])
        if mode:
            writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
        with writer:
            connection = writer.add_connection("/image", IMAGE, typestore=ROS2.store)
            for number in numbers:
                writer.write(connection, number * 10**8, serialized(number, side))
        return next(path for path in folder.iterdir() if path.name != "metadata.yaml")

    return write


def by_rosbag1(compression=None):
    def write(folder, numbers, side=SIDE):
        folder.mkdir()
        writer = rosbag1.Writer(folder / "a.bag")
        writer.chunk_threshold = 100_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
        with writer:
            connection = writer.add_connection("/image", IMAGE, typestore=ROS1.store)
            for number in numbers:
                writer.write(connection, number * 10**8, serialized(number, side, ROS1))
        return folder / "a.bag"

    return write


#: Each with the most messages that a cut may take with it, besides those after it.
WRITERS = {
    "mcap": (by_mcap(), 1),
    "mcap without chunks": (by_mcap(use_chunking=False), 1),
    "mcap with zstd chunks": (by_mcap("ZSTD"), 8),
    "mcap with lz4 chunks": (by_mcap("LZ4"), 5),
    "sqlite": (by_rosbag2("SQLITE3"), 2),
    "sqlite with zstd messages": (by_rosbag2("SQLITE3", "MESSAGE"), 2),
    "sqlite.zstd": (by_rosbag2("SQLITE3", "FILE"), 10),
    "mcap.zstd": (by_rosbag2("MCAP", "FILE"), 10),
    "ros1": (by_rosbag1(), 1),
    "ros1 with lz4": (by_rosbag1("LZ4"), 5),
    "ros1 with bz2": (by_rosbag1("BZ2"), 8),
}


def numbers_in(path):
    with open_bag(path) as bag:
        images = [message.decoded() for message in bag.messages(["/image"])]
        assert bag.topics["/image"].count == len(images)
    numbers = [image.header.stamp.nanosec - 1 for image in images]
    for number, image in zip(numbers, images, strict=True):
        np.testing.assert_array_equal(image.data, picture(number).ravel())
    return numbers


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", WRITERS)
def test_a_whole_bag_needs_no_metadata(tmp_path, caplog, name):
    file = WRITERS[name][0](tmp_path / "b?g #1", range(COUNT)) if name == "mcap" else None
    file = file or WRITERS[name][0](tmp_path / "bag", range(COUNT))
    assert numbers_in(file.parent) == [*range(COUNT)]
    (file.parent / "metadata.yaml").unlink(missing_ok=True)
    assert kind_of(file) is kind_of(file.parent) is BagSource
    assert numbers_in(file) == numbers_in(file.parent) == [*range(COUNT)]
    assert not caplog.text


@pytest.mark.parametrize("ends_in_zeros", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_all_before_a_power_loss_is_read_and_the_rest_is_named(
    tmp_path, caplog, name, ends_in_zeros
):
    write, most_lost = WRITERS[name]
    file = write(tmp_path / "bag", range(COUNT))
    (file.parent / "metadata.yaml").unlink(missing_ok=True)
    whole = file.read_bytes()
    for share in (0.43, 0.81):
        kept = int(share * len(whole)) // 4096 * 4096
        file.write_bytes(whole[:kept].ljust(len(whole) * ends_in_zeros, b"\0"))
        before = contents(file.parent)
        caplog.clear()
        numbers = numbers_in(file.parent)
        assert numbers == numbers_in(file.parent) == [*range(len(numbers))]
        assert share * COUNT - most_lost - 2 <= len(numbers) <= share * COUNT + 1
        assert caplog.text.count(f"cut off after {len(numbers)} whole messages") == 1
        assert contents(file.parent) == before


def test_the_lost_bytes_are_those_of_the_message_that_was_cut(tmp_path, caplog):
    file = by_mcap()(tmp_path / "bag", range(3))
    whole = file.read_bytes()
    file.write_bytes(whole[: whole.index(serialized(2)) + 1000])
    assert numbers_in(file) == [0, 1]
    assert "span 0.1 s and are read; up to 1,031 of its" in caplog.text  # 31 are its header


@pytest.mark.parametrize("compression", [None, "BZ2"])
def test_the_chunk_that_ros1_was_still_writing_is_read(tmp_path, compression):
    whole = by_rosbag1(compression)(tmp_path / "bag", range(3)).read_bytes()
    start = 13 + 4096
    lengths = start + 4 + int.from_bytes(whole[start : start + 4], "little")
    chunk = whole[lengths + 4 :][: int.from_bytes(whole[lengths : lengths + 4], "little")]
    assert serialized(2, messages=ROS1) in (bz2.decompress(chunk) if compression else chunk)
    (file := tmp_path / "a.bag.active").write_bytes(whole[:lengths] + bytes(4) + chunk + b"\1")
    assert kind_of(file) is BagSource
    assert numbers_in(file) == [0, 1, 2]


def test_messages_in_sqlites_write_ahead_log_are_read(tmp_path):
    file = by_rosbag2("SQLITE3")(tmp_path / "bag", range(2))
    (left := tmp_path / "left").mkdir()
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        insert = "INSERT INTO messages (topic_id, timestamp, data) VALUES (1, ?, ?)"
        database.execute(insert, (2 * 10**8, serialized(2)))
        for path in file.parent.glob("*.db3*"):
            (left / path.name).write_bytes(path.read_bytes())
    before = contents(left)
    assert numbers_in(left) == [0, 1, 2]
    assert contents(left) == before


@pytest.mark.parametrize("name", ["mcap", "sqlite", "ros1"])
def test_the_parts_of_a_split_bag_are_read_in_order(tmp_path, caplog, name):
    (folder := tmp_path / "bag").mkdir()
    for part in (0, 2, 10):
        file = WRITERS[name][0](tmp_path / str(part), [part, part + 1])
        date = f"2026-01-01-10-00-{part:02}_" if name == "ros1" else ""
        file = file.rename(folder / f"drive_{date}{part}{file.suffix}")
    file.with_name(f"{file.name}.zstd").write_bytes(zstandard.compress(file.read_bytes())[:50])
    file.with_stem(file.stem.replace("_10", "_11")).touch()
    assert numbers_in(folder) == [0, 1, 2, 3, 10, 11]
    assert "is empty" in caplog.text
    file.with_stem("other").write_bytes(file.read_bytes())
    with pytest.raises(InputError, match="holds several bags"):
        numbers_in(folder)


def test_a_part_that_the_metadata_lists_may_be_missing(tmp_path, caplog):
    file = by_rosbag2("MCAP")(tmp_path / "bag", range(2))
    metadata = file.parent / "metadata.yaml"
    with open_bag(file.parent) as bag:
        assert bag.suits_rosbag2(is_humble=False)
        assert not bag.suits_rosbag2(is_humble=True)
    metadata.write_text(metadata.read_text().replace("- bag.mcap", "- bag.mcap\n  - bag_1.mcap"))
    assert numbers_in(file.parent) == [0, 1]
    assert "1 of its 2 files are missing (bag_1.mcap)" in caplog.text
    with open_bag(file.parent) as bag:
        assert not bag.suits_rosbag2(is_humble=False)


@pytest.mark.parametrize("name", WRITERS)
def test_a_bag_without_one_whole_message_is_refused(tmp_path, name):
    file = WRITERS[name][0](tmp_path / "bag", range(2))
    file.write_bytes(file.read_bytes()[:1000])
    with pytest.raises(InputError, match=f"{file.name}: is (damaged or cut off|empty)"):
        numbers_in(file.parent)


def test_a_compressed_file_of_zeros_does_not_fill_the_disk(tmp_path):
    zeros = zstandard.compress(bytes(1 << 24)) * 17  # just over the 256 MiB that any file may give
    (file := tmp_path / "a.mcap.zstd").write_bytes(zeros)
    with pytest.raises(InputError, match="unpacks to over 200 times its size"):
        numbers_in(file)


@pytest.mark.parametrize("name", ["mcap", "mcap with zstd chunks", "sqlite", "ros1 with lz4"])
def test_fuzzing_a_bag(tmp_path, name):
    def read(path):
        with open_bag(path) as bag:
            return [message.serialized for message in bag.messages(bag.topics)]

    file = WRITERS[name][0](tmp_path / "bag", range(3), side=4)
    fuzz(read, file, file.read_bytes()[: None if name == "sqlite" else -30], 150)


def test_the_cause_is_named_when_neither_the_index_nor_a_scan_reads_a_bag(tmp_path):
    with (path := tmp_path / "new.mcap").open("wb") as stream:
        (writer := McapWriter(stream)).start("ros2")
        kind = writer.register_schema("sensor_msgs/msg/Image", "ros2msg", b"")
        writer.add_message(writer.register_channel("/image", "cdr", kind), 1, bytes(99), 1)
        writer.finish()
    path.write_bytes(path.read_bytes().replace(b"zstd", b"zzzz")[:-9])
    with (
        pytest.raises(InputError, match=r"'zzzz' is not supported.*its index cannot be used: ."),
        open_bag(path),
    ):
        pass


def test_lyricals_parts_are_one_bag(tmp_path):
    (folder := tmp_path / "bag").mkdir()
    for part in (2, 10):
        file = WRITERS["mcap"][0](tmp_path / str(part), [part])
        file.rename(folder / f"{part}_drive_2026_06_01-10_{part:02}_00.mcap")
    assert numbers_in(folder) == [2, 10]
