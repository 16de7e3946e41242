"""Reading a bag's file from its start, without the index that a recorder writes as it ends."""

import bz2
import io
import os
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
import zstandard
from mcap import records as mcap
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from rosbags.rosbag1.reader import Header, RecordType

MCAP_MAGIC, ROS1_MAGIC, SQLITE_MAGIC = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n", b"SQLite format 3\0"

#: Of a message or a chunk. A damaged length must not claim all memory.
_MAX_RECORD_BYTES = 1 << 29
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_BLOCK_BYTES = 1 << 20


class Channel(NamedTuple):
    topic: str
    type: str  # as ROS 2 names it
    is_ros1: bool


class Record(NamedTuple):
    channel: Channel
    time_ns: int
    data: bytes


class CutOffError(Exception):
    """Ends a scan: the records so far were whole, and at most `lost_bytes` of the file are not."""

    def __init__(self, lost_bytes: int, cause: Exception) -> None:
        super().__init__(first_line(cause))
        self.lost_bytes = lost_bytes


def first_line(error: Exception) -> str:
    name = "it ends early" if isinstance(error, EOFError) else type(error).__name__
    return str(error).partition("\n")[0][:200] or name


def _ros2_type(name: str) -> str:
    package, _, kind = name.rpartition("/")
    return name if "/" in package else f"{package}/msg/{kind}"


def written_bytes(path: Path) -> int:
    """Without the zeros at the file's end, which a power loss leaves in place of data."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(end - _BLOCK_BYTES, 0))
            if block := file.read(end - start).rstrip(b"\0"):
                return start + len(block)
            end = start
    return 0


class _ByteReader:
    """Bytes up to `end`. `whole` is how far they have given whole records."""

    def __init__(self, stream: BinaryIO, end: int) -> None:
        self._stream, self._end, self.whole = stream, end, 0

    @classmethod
    def of(cls, content: bytes) -> "_ByteReader":
        return cls(io.BytesIO(content), len(content))

    @property
    def left(self) -> int:
        return self._end - self._stream.tell()

    def take(self, count: int) -> bytes:
        if count > min(self.left, _MAX_RECORD_BYTES):
            raise EOFError
        return self._stream.read(count)

    def take_up_to(self, count: int) -> bytes:
        return self.take(min(count, self.left))

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def mark_whole(self, but_for: int = 0) -> None:
        self.whole = self._stream.tell() - but_for


def _zstd(packed: bytes, limit: int) -> bytes:
    reader, content = zstandard.ZstdDecompressor().stream_reader(packed), bytearray()
    while len(content) < limit and (block := reader.read(_BLOCK_BYTES)):
        content += block
    return bytes(content)


_UNPACKERS: dict[str, Callable[[bytes, int], bytes]] = {
    "": lambda packed, _: packed,
    "none": lambda packed, _: packed,
    "bz2": lambda packed, limit: bz2.BZ2Decompressor().decompress(packed, limit),
    "lz4": lambda packed, limit: lz4.frame.LZ4FrameDecompressor().decompress(packed, limit),
    "zstd": _zstd,
}


def unpacked(packed: bytes, compression: str) -> bytes:
    """As much as there is, if `packed` has lost its end."""
    if compression not in _UNPACKERS:
        raise ValueError(f"the compression {compression[:20]!r} is not supported")
    return _UNPACKERS[compression](packed, _MAX_RECORD_BYTES)


def scan_mcap(path: Path) -> Iterator[Record]:
    return _scan(path, MCAP_MAGIC, _Mcap().records)


def scan_ros1(path: Path) -> Iterator[Record]:
    return _scan(path, ROS1_MAGIC, _Ros1().records)


def scan_sqlite(path: Path) -> Iterator[Record]:
    unread = path.stat().st_size
    # Immutable, or SQLite would put files of its own beside the bag.
    uri = f"{path.absolute().as_uri()}?immutable=1"
    try:
        with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as database:
            database.execute("PRAGMA writable_schema = ON")  # accepts a file that has lost pages
            topics = database.execute("SELECT id, name, type FROM topics")
            channels = {key: Channel(str(name), str(kind), False) for key, name, kind in topics}
            # One at a time, since a cursor that reads ahead would lose the last whole row.
            query = "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? LIMIT 1"
            row = (0, 0, 0, b"")
            while row := database.execute(query, row[:1]).fetchone():
                yield Record(channels[row[1]], int(row[2]), bytes(memoryview(row[3])))
                unread -= len(row[3])
    except (sqlite3.Error, LookupError, TypeError, ValueError) as error:
        raise CutOffError(unread, error) from None


def _scan(
    path: Path, magic: bytes, records: Callable[[_ByteReader], Iterator[Record]]
) -> Iterator[Record]:
    with path.open("rb") as file:
        source = _ByteReader(file, written_bytes(path))
        try:
            source.take(len(magic))
            yield from records(source)
        except Exception as error:  # damage surfaces in the parsers and the decompressors alike
            raise CutOffError(path.stat().st_size - source.whole, error) from None


def _chunk_records(
    outer: _ByteReader,
    packed: bytes,
    content: bytes,
    records: Callable[[_ByteReader], Iterator[Record]],
) -> Iterator[Record]:
    """Even a chunk that has lost its end begins with whole messages."""
    inner = _ByteReader.of(content)
    for record in records(inner):
        if content is packed:
            outer.mark_whole(but_for=inner.left)
        yield record


class _Mcap:
    def __init__(self) -> None:
        self._types: dict[int, str] = {}
        self._channels: dict[int, Channel] = {}

    def records(self, source: _ByteReader, is_chunk: bool = False) -> Iterator[Record]:
        while source.left or not is_chunk:
            opcode, length = source.number(1), source.number(8)
            if opcode == Opcode.DATA_END:
                return
            if opcode == Opcode.CHUNK and not is_chunk:
                yield from self._chunk(source, length)
            elif record := self._read(opcode, source.take(length)):
                yield record
            source.mark_whole()

    def _chunk(self, source: _ByteReader, length: int) -> Iterator[Record]:
        is_cut = length > source.left
        chunk = mcap.Chunk.read(ReadDataStream(io.BytesIO(source.take_up_to(length))))
        content = unpacked(chunk.data, chunk.compression)
        if not is_cut and chunk.uncompressed_crc not in (0, zlib.crc32(content)):
            raise ValueError
        yield from _chunk_records(source, chunk.data, content, lambda s: self.records(s, True))
        if is_cut:
            raise EOFError

    def _read(self, opcode: int, body: bytes) -> Record | None:
        stream = ReadDataStream(io.BytesIO(body))
        if opcode == Opcode.MESSAGE:
            message = mcap.Message.read(stream, len(body))
            return Record(self._channels[message.channel_id], message.log_time, message.data)
        if opcode == Opcode.SCHEMA:
            schema = mcap.Schema.read(stream)
            self._types[schema.id] = _ros2_type(schema.name)
        elif opcode == Opcode.CHANNEL:
            channel = mcap.Channel.read(stream)
            kind = self._types.get(channel.schema_id, "")
            is_ros1 = channel.message_encoding == "ros1"
            self._channels[channel.id] = Channel(channel.topic, kind, is_ros1)
        elif not opcode:  # zeros, in place of a block that never reached the disk
            raise ValueError
        return None


class _Ros1:
    def __init__(self) -> None:
        self._channels: dict[int, Channel] = {}

    def records(self, source: _ByteReader, is_chunk: bool = False) -> Iterator[Record]:
        while source.left or not is_chunk:
            header, length = _ros1_header(source.take(source.number(4))), source.number(4)
            operation = header.get_uint8("op")
            if operation == RecordType.CHUNK_INFO:
                return
            if operation == RecordType.CHUNK and not is_chunk:
                yield from self._chunk(source, header.get_string("compression"), length)
            elif operation == RecordType.MSGDATA:
                channel = self._channels[header.get_uint32("conn")]
                yield Record(channel, header.get_time("time"), source.take(length))
            elif operation == RecordType.CONNECTION:
                kind = _ros2_type(_ros1_header(source.take(length)).get_string("type"))
                topic = header.get_string("topic")
                self._channels[header.get_uint32("conn")] = Channel(topic, kind, True)
            else:
                source.take(length)
            source.mark_whole()

    def _chunk(self, source: _ByteReader, compression: str, length: int) -> Iterator[Record]:
        is_cut = not 0 < length <= source.left  # the recorder fills the length in afterwards
        packed = source.take(source.left if is_cut else length)
        content = unpacked(packed, compression)
        yield from _chunk_records(source, packed, content, lambda s: self.records(s, True))
        if is_cut:
            raise EOFError


def _ros1_header(fields: bytes) -> Header:
    return Header.read(io.BytesIO(len(fields).to_bytes(4, "little") + fields))
