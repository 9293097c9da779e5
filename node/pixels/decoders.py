"""Decodes one compressed frame with imagecodecs, converting its colour at most once."""

import struct
import zlib
from itertools import pairwise

import imagecodecs
import numpy as np

from node.pixels import codestreams
from node.pixels.codestreams import Codestream
from node.pixels.errors import PixelError, Truncated
from node.pixels.layout import Cells, Frame, Layout
from node.pixels.syntaxes import Codec

_HEADER_READERS = {
    Codec.JPEG: codestreams.jpeg,
    Codec.JPEG_LS: codestreams.jpeg,
    Codec.JPEG_2000: codestreams.jpeg_2000,
    Codec.HTJ2K: codestreams.jpeg_2000,
    Codec.JPEG_XL: codestreams.jpeg_xl,
}


def decode(data: bytes, codec: Codec, layout: Layout) -> Frame:
    try:
        if codec is Codec.RLE:
            return _rle(data, layout)
        if codec in (Codec.DEFLATE, Codec.UNCOMPRESSED):
            return _native(data, codec, layout)
        stream = describe(data, codec, layout)
        cells, photometric = _decompress(data, codec, stream, layout)
    except PixelError:
        raise
    except (RuntimeError, ValueError, zlib.error) as error:
        raise PixelError(f"the {codec.value} frame cannot be decoded: {error}") from error
    return Frame(_fitted(cells, stream, layout), photometric, native=False)


def describe(data: bytes, codec: Codec, layout: Layout) -> Codestream:
    """The frame's own header, which must agree with the data set's: the limits were checked on that."""
    try:
        stream = _HEADER_READERS[codec](data)
    except PixelError:
        raise
    except (struct.error, IndexError, ValueError) as error:
        raise PixelError(f"the header of the {codec.value} frame is truncated or damaged") from error
    found = (stream.columns, stream.rows, layout.samples if stream.samples is None else stream.samples)
    if found != (expected := (layout.columns, layout.rows, layout.samples)):
        raise PixelError(
            f"the {codec.value} frame has {' x '.join(map(str, found))} samples, "
            f"but the data set says {' x '.join(map(str, expected))}"
        )
    return stream


def _decompress(data: bytes, codec: Codec, stream: Codestream, layout: Layout) -> tuple[Cells, str]:
    colour = layout.full_photometric
    if layout.samples == 3:
        colour = stream.colour or ("RGB" if colour in ("YBR_RCT", "YBR_ICT") else colour)
    match codec:
        case Codec.JPEG:
            return _jpeg(data, stream, colour)
        case Codec.JPEG_LS:
            return imagecodecs.jpegls_decode(data), colour
        case Codec.JPEG_XL:
            cells = imagecodecs.jpegxl_decode(data, index=0, keeporientation=True)
            return cells, "RGB" if layout.samples == 3 else colour
        case _:
            return imagecodecs.jpeg2k_decode(data[stream.start :], planar=False), colour


def _jpeg(data: bytes, stream: Codestream, colour: str) -> tuple[Cells, str]:
    if stream.samples == 1:
        return imagecodecs.jpeg8_decode(data), colour
    # Left to itself libjpeg guesses the colour space from markers that DICOM does not require.
    if stream.lossy and colour == "YBR_FULL":
        return imagecodecs.jpeg8_decode(data, colorspace="YCbCr", outcolorspace="RGB"), "RGB"
    return imagecodecs.jpeg8_decode(data, colorspace="RGB", outcolorspace="RGB"), colour


def _fitted(cells: Cells, stream: Codestream, layout: Layout) -> Cells:
    """The decoder's numbers as cells of the type that the data set declares."""
    if (
        layout.samples == 3
        and cells.shape != layout.shape
        and cells.shape == (3, layout.rows, layout.columns)
    ):
        cells = np.moveaxis(cells, 0, -1)
    if cells.shape != layout.shape or cells.dtype.kind == "f":
        raise PixelError(
            f"the frame decodes to {cells.shape} of {cells.dtype}, not to {layout.shape} integers"
        )
    width = 8 * layout.dtype.itemsize
    if cells.dtype.itemsize > layout.dtype.itemsize and int(cells.max()) >> width:
        raise PixelError(f"the frame holds values of more than its {layout.bits_allocated} Bits Allocated")
    unsigned = cells.dtype.kind == "u"
    cells = np.ascontiguousarray(cells, layout.dtype)
    if unsigned and layout.dtype.kind == "i" and layout.bits_stored <= (stream.precision or width) < width:
        spare = width - (stream.precision or width)
        cells = (cells << spare) >> spare
    return cells


def _native(data: bytes, codec: Codec, layout: Layout) -> Frame:
    size = (layout.frame_bits + 7) // 8
    if codec is Codec.DEFLATE:
        data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, size)
    if len(data) < size:
        raise Truncated(f"the frame is truncated: {len(data)} of {size} bytes are there")
    return layout.unpack(data)


def _rle(data: bytes, layout: Layout) -> Frame:
    """PS3.5 Annex G: a PackBits segment for each byte of each sample, the most significant first."""
    if len(data) < 64:
        raise Truncated("the RLE frame is truncated in its header")
    count, *offsets = struct.unpack_from("<16L", data)
    width, pixels = layout.dtype.itemsize, layout.rows * layout.columns
    if count != layout.samples * width or count > len(offsets):
        raise PixelError(f"the RLE frame has {count} segments, but its pixels need {layout.samples * width}")
    size = (pixels + 7) // 8 if layout.bits_allocated == 1 else pixels
    if size * count > 64 * len(data):
        raise Truncated(f"the RLE frame is truncated: {len(data)} bytes cannot hold {pixels} pixels")
    # Encoders pad segments, some of them row by row.
    room = bytearray(pixels + layout.rows + 256)
    cells = np.empty((pixels, layout.samples, width), np.uint8)
    for number, (start, end) in enumerate(pairwise([*offsets[:count], len(data)])):
        segment = np.frombuffer(imagecodecs.packbits_decode(data[start:end], out=room), np.uint8)
        if layout.bits_allocated == 1 and segment.size < pixels:
            segment = np.unpackbits(segment, bitorder="little")
        if segment.size < pixels:
            raise Truncated(f"RLE segment {number + 1} is truncated: {segment.size} of {pixels} bytes")
        cells[:, number // width, width - 1 - number % width] = segment[:pixels]
    words = cells.view(layout.dtype.newbyteorder("<")).astype(layout.dtype, copy=False)
    return Frame(words.reshape(layout.shape), layout.full_photometric, native=True)
