"""WADO-RS for frames, and for the bulk data that metadata refers to."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np
from fastapi import APIRouter, HTTPException, Response
from pydicom import Dataset
from pydicom.dataelem import RawDataElement
from pydicom.uid import UID

from node.operations import NotFound
from node.pixels import Image, PixelError, read_header, sequence_items, syntaxes, transcode
from node.pixels.elements import PIXEL_DATA, UNDEFINED
from node.pixels.header import StoredDataset
from node.pixels.source import read_chunks
from node.pixels.syntaxes import Codec
from node.web.dicomweb import media
from node.web.dicomweb.resources import INSTANCE, Named, Resource, limits_of, reading

router = APIRouter()

_MEDIA_TYPES = {  # PS3.18 Table 8.7.3-5, each with the name that it had before
    Codec.JPEG: ("image/jpeg",),
    Codec.RLE: ("image/dicom-rle", "image/x-dicom-rle"),
    Codec.JPEG_LS: ("image/jls", "image/x-jls"),
    Codec.JPEG_2000: ("image/jp2",),
    Codec.HTJ2K: ("image/jphc",),
    Codec.JPEG_XL: ("image/jxl",),
    Codec.DEFLATE: ("application/x-deflate",),
}


@router.get(INSTANCE + "/frames/{numbers}")
def retrieve_frames(resource: Named, numbers: str) -> Response:
    site, instance, wanted = resource.site, resource.instances[0], frame_numbers(numbers)
    with reading(instance):
        image = Image.open(site.store.path(instance.key), **limits_of(site))
        if max(wanted) > image.frames:
            raise NotFound(f"there is no frame {max(wanted)}: the instance has {image.frames}")
        return _frames(resource, image, wanted, _stored_type(resource, image))


@router.get(INSTANCE + "/bulk/{path:path}")
def retrieve_bulk_data(resource: Named, path: str) -> Response:
    """The path is a tag, after the tag and item index of each sequence around it."""
    if not re.fullmatch(r"([0-9A-F]{8}/[0-9]{1,9}/)*[0-9A-F]{8}", path):
        raise NotFound("this is no path that the metadata gives")
    site, instance = resource.site, resource.instances[0]
    with reading(instance):
        dataset = read_header(site.store.path(instance.key), **limits_of(site))
        image, (_, element) = Image.of(dataset), _find(dataset, path)
        if path == f"{PIXEL_DATA:08X}" and (name := _stored_type(resource, image)):
            return _frames(resource, image, range(1, image.frames + 1), name)
    _stored_type(resource, None)

    def parts() -> Iterator[media.Part]:
        with reading(instance), tempfile.TemporaryFile(dir=site.store.scratch) as copy:
            plain = dataset
            if element.length == UNDEFINED or not element.is_little_endian:
                transcode(
                    site.store.path(instance.key), syntaxes.EXPLICIT, copy, edit=None, **limits_of(site)
                )
                copy.seek(0)
                plain = read_header(copy, **limits_of(site))
            holder, value = _find(plain, path)
            assert isinstance(holder, StoredDataset)
            with holder.source.open() as stream:
                yield media.Part(media.OCTETS, value.length, _chunks(stream, value))

    resource.audit("bulk data")
    return media.multipart(media.OCTETS, parts())


def frame_numbers(text: str) -> list[int]:
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}(,0*[1-9][0-9]{0,8})*", text) or len(text) > 4000:
        raise HTTPException(400, "frames are numbered from 1, as in 1,2,5")
    return [int(number) for number in text.split(",")]


def _stored_type(resource: Resource, image: Image | None) -> str | None:
    """The media type in which compressed frames go out untouched, or None if they are to be uncompressed."""
    stored = image.transfer_syntax if image and image.encapsulated else None
    codec = syntaxes.CODECS.get(stored or "")
    names = (*(_MEDIA_TYPES.get(codec, ()) if codec else ()), media.OCTETS)
    for wanted in media.accepted(resource.request):
        name = next((name for name in names if wanted.takes(name)), None)
        syntax = wanted.transfer_syntax or (syntaxes.EXPLICIT if name == media.OCTETS else "*")
        if name and stored and syntax in ("*", stored):
            return name
        if wanted.takes(media.OCTETS) and syntax in ("*", syntaxes.EXPLICIT):
            return None
    also = f", or as stored ({UID(stored).name}) with transfer-syntax=*" if stored else ""
    raise HTTPException(406, f'this can be had uncompressed as type="{media.OCTETS}"{also}')


def _frames(resource: Resource, image: Image, numbers: Sequence[int], stored_type: str | None) -> Response:
    name, instance = stored_type or media.OCTETS, resource.instances[0]
    media_type = media.with_syntax(name, image.transfer_syntax if stored_type else syntaxes.EXPLICIT)

    def part(number: int) -> media.Part:
        with reading(instance):
            data = image.encoded_frame(number - 1) if stored_type else _uncompressed(image, number - 1)
        return media.Part(media_type, len(data), [data], f"{resource.url(instance)}/frames/{number}")

    resource.audit("frames")
    return media.multipart(name, map(part, numbers))


def _uncompressed(image: Image, index: int) -> bytes:
    """Laid out as the metadata says."""
    if not image.encapsulated:
        return image.encoded_frame(index)
    cells = image.frame(index).cells
    if image.layout.bits_allocated == 1:
        return np.packbits(cells, bitorder="little").tobytes()
    if cells.ndim == 3 and image.dataset.get("PlanarConfiguration") == 1:
        cells = cells.transpose(2, 0, 1)
    return cells.astype(cells.dtype.newbyteorder("<"), copy=False).tobytes()


def _find(dataset: Dataset, path: str) -> tuple[Dataset, RawDataElement]:
    *around, tag = path.split("/")
    try:
        for sequence, index in zip(around[::2], around[1::2], strict=True):
            dataset = (sequence_items(dataset, int(sequence, 16)) or [])[int(index)]
    except IndexError:
        raise NotFound("the instance has no such item") from None
    element = dataset.stored.get(int(tag, 16)) if isinstance(dataset, StoredDataset) else None  # type: ignore[call-overload]
    if element is None or element.VR == "SQ":
        raise NotFound("the instance has no such bulk data")
    return dataset, element


def _chunks(stream: BinaryIO, element: RawDataElement) -> Iterator[bytes]:
    if element.value is not None:
        return iter([element.value])
    if element.length == UNDEFINED:
        raise PixelError(f"{element.tag} is encapsulated")
    return read_chunks(stream, element.value_tell, element.length, f"the value of {element.tag}")
