"""PGM and PPM, binary or plain. Pillow would rescale a depth such as 10 bits, and so change the units."""

import re
from typing import BinaryIO

import numpy as np

from gsmtree.files._stored import Format, Stored, check_size
from gsmtree.files._whole import FileError

WHITE, _COMMENTS = "white level", "PGM comments"
_GAP = rb"(?:\s|#[^\r\n]*+)++"
_HEADER = re.compile(rb"P([2356])" + (_GAP + rb"(\d{1,12})") * 3 + rb"\s")


def _read(stream: BinaryIO) -> Stored:
    if not (header := _HEADER.match(stream.read(1 << 16))):
        raise FileError("the PGM or PPM header is damaged or cut short")
    kind, width, height, white = map(int, header.groups())
    if not (0 < white < 65536 and width and height):
        raise FileError(f"the header is damaged: it gives {height}x{width} pixels with a white level of {white}")
    check_size(shape := (height, width, 1 if kind in (2, 5) else 3))
    stream.seek(header.end())
    content, dtype, count = stream.read(), np.dtype("u1" if white < 256 else ">u2"), height * width * shape[2]
    if kind >= 5:
        values = np.frombuffer(content, dtype, min(count, len(content) // dtype.itemsize))
        spare = content[count * dtype.itemsize :].strip()
    else:
        words = re.sub(rb"#[^\r\n]*", b"", content).split()
        values, spare = np.array(words[:count]).astype(np.uint32), b"".join(words[count:])
    if len(values) < count:
        raise FileError("the file is cut short")
    if values.max() > white:
        raise FileError(f"it holds the value {values.max()}, over its white level of {white}")
    found = {WHITE: white not in (255, 65535) and white, _COMMENTS: re.findall(rb"#[^\r\n]*", header[0])}
    tags = {name: value for name, value in {**found, "data after the first image": spare}.items() if value}
    return Stored.of_samples(values.astype(dtype.newbyteorder("=")).reshape(shape), tags=tags)


def _write(stream: BinaryIO, stored: Stored) -> None:
    values, white = stored.values, stored.tags.get(WHITE) or np.iinfo(stored.values.dtype).max
    size = b"%d %d\n%d\n" % (values.shape[1], len(values), white)
    stream.write(b"\n".join([b"P5" if stored.channels == 1 else b"P6", *stored.tags.get(_COMMENTS, []), size]))
    stream.write(np.minimum(values, white).astype(values.dtype.newbyteorder(">")).tobytes())


NETPBM = Format("PGM", (".pgm", ".ppm", ".pnm"), (b"P2", b"P3", b"P5", b"P6"), _read, _write, (WHITE, _COMMENTS))
