"""PGM and PPM, binary or plain. Pillow would rescale a depth such as 10 bits, and so change the units."""

import math
import os
import re
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._stored import WHITE, Format, Stored, check_size
from gsmtree.files._whole import FileError

_COMMENTS = "PGM comments"

# A file's kind is the digit after its first letter, P.
_CHANNELS_BY_KIND = {2: 1, 3: 3, 5: 1, 6: 3}
_PLAIN_KINDS = (2, 3)

_COMMENT = re.compile(rb"#[^\r\n]*")
_GAP = rb"(?:\s|#[^\r\n]*+)++"
_HEADER = re.compile(rb"P([2356])" + (_GAP + rb"(\d{1,12})") * 3 + rb"\s")  # the kind, width, height and white level
_NOT_OF_A_NUMBER = re.compile(rb"[^\d\s]")
_ALL_BUT_SPACE = bytes(range(256)).translate(None, b" \t\n\r\v\f")
_LONGEST_HEADER = 1 << 16
_BLOCK = 1 << 20  # bytes of text that are parsed at once

_Tags = dict[str, int | bytes | list[bytes]]


def _read(stream: BinaryIO) -> Stored:
    header = _HEADER.match(stream.read(_LONGEST_HEADER))
    if header is None:
        raise FileError(f"the PGM or PPM header is damaged, cut short, or over the limit of {_LONGEST_HEADER:,} bytes")
    kind, width, height, white = map(int, header.groups())
    if not 0 < white < 65536 or not width or not height:
        raise FileError(f"the header is damaged: it gives {height}x{width} pixels with a white level of {white}")
    shape = (height, width, _CHANNELS_BY_KIND[kind])
    check_size(shape)

    tags: _Tags = {}
    if white not in (255, 65535):
        tags[WHITE] = white
    comments = _COMMENT.findall(header[0])
    if comments:
        tags[_COMMENTS] = comments

    file_size = stream.seek(0, os.SEEK_END)
    stream.seek(header.end())
    count = math.prod(shape)
    if file_size - header.end() < _least_size(kind, count, white):
        raise FileError("the file is cut short")
    if kind in _PLAIN_KINDS:
        values, has_more, has_comments = _read_plain(stream, count, white)
        if has_comments:
            tags["comments among the pixels"] = True
    else:
        values = _read_binary(stream, count, white)
        has_more = bool(stream.read().strip())
    if has_more:
        tags["data after the first image"] = True
    return Stored.of_samples(values.reshape(shape), tags=tags)


def _dtype(white: int) -> np.dtype[np.unsignedinteger]:
    return np.dtype(np.uint8 if white < 256 else np.uint16)


def _least_size(kind: int, count: int, white: int) -> int:
    """The fewest bytes that can hold so many values."""
    if kind in _PLAIN_KINDS:
        return 2 * count - 1
    return count * _dtype(white).itemsize


def _read_binary(stream: BinaryIO, count: int, white: int) -> NDArray[np.unsignedinteger]:
    dtype = _dtype(white)
    values = np.frombuffer(stream.read(count * dtype.itemsize), dtype.newbyteorder(">"))
    _check_white(values, white)
    return values.astype(dtype)


def _read_plain(stream: BinaryIO, count: int, white: int) -> tuple[NDArray[np.unsignedinteger], bool, bool]:
    """The first `count` numbers, whether anything follows them, and whether there are comments among them."""
    values = np.empty(count, _dtype(white))
    filled = 0
    has_comments = False
    unfinished = b""
    while filled < count:
        block = stream.read(_BLOCK)
        text = unfinished + block
        if not text:
            raise FileError("the file is cut short")
        has_comments |= b"#" in text
        unfinished = b""
        if block:
            text, unfinished = _split_unfinished(text)
        numbers, other_text = _leading_numbers(_COMMENT.sub(b"", text))
        wanted = numbers[: count - filled]
        _check_white(wanted, white)
        values[filled : filled + len(wanted)] = wanted
        filled += len(wanted)
        if other_text and filled < count:
            raise FileError(f"the file is damaged: it has {other_text[:12]!r} where a whole number should be")
    rest = other_text + unfinished + stream.read()
    has_more = len(numbers) > len(wanted) or bool(rest.strip())
    return values, has_more, has_comments


def _split_unfinished(text: bytes) -> tuple[bytes, bytes]:
    """Take off the end a comment or a word that may go on in the next block."""
    last_line = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
    comment = text.find(b"#", last_line)
    if comment >= 0:
        return text[:comment], b"#"
    finished = text.rstrip(_ALL_BUT_SPACE)
    if len(text) - len(finished) > _BLOCK:
        raise FileError(f"the file is damaged: it has a word of over {_BLOCK:,} characters")
    return finished, text[len(finished) :]


def _leading_numbers(text: bytes) -> tuple[NDArray[np.int64], bytes]:
    """The whole numbers that the text starts with, and the text from the first word that is not one."""
    other_character = _NOT_OF_A_NUMBER.search(text)
    digits = text
    if other_character is not None:
        digits = text[: other_character.start()].rstrip(b"0123456789")
    other_text = text[len(digits) :]
    if not digits.strip():  # NumPy would read blank text as one number
        return np.empty(0, np.int64), other_text
    return np.fromstring(digits, np.int64, sep=" "), other_text


def _check_white(values: NDArray[np.integer], white: int) -> None:
    largest = values.max(initial=0)
    if largest > white:
        raise FileError(f"it holds the value {largest}, over its white level of {white}")


def _write(stream: BinaryIO, stored: Stored) -> None:
    height, width = stored.values.shape[:2]
    white = stored.tags.get(WHITE, np.iinfo(stored.values.dtype).max)
    kind = b"P5" if stored.channels == 1 else b"P6"
    header = [kind, *stored.tags.get(_COMMENTS, []), b"%d %d" % (width, height), b"%d" % white]
    stream.writelines(line + b"\n" for line in header)
    values = np.minimum(stored.values, white)
    stream.write(values.astype(_dtype(white).newbyteorder(">")).tobytes())


NETPBM = Format(
    name="PGM",
    suffixes=(".pgm", ".ppm", ".pnm"),
    signatures=(b"P2", b"P3", b"P5", b"P6"),
    read=_read,
    write=_write,
    holds=(WHITE, _COMMENTS),
)
