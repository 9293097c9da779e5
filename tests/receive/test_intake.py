import random
import stat
import struct
import zlib
from datetime import UTC, datetime, timedelta

import pydicom
import pytest
from pydicom import Dataset
from pydicom.uid import CTImageStorage, DeflatedExplicitVRLittleEndian, MRImageStorage

from tests.support.gateway import encoded, image
from tests.support.peers import data_set_bytes


def take(gateway, dataset, data=None, **options):
    return gateway.take(
        encoded(dataset) if data is None else data, CTImageStorage, dataset.SOPInstanceUID, **options
    )


def test_the_file_holds_the_bytes_the_sender_and_the_time(open_gateway):
    gateway, dataset = open_gateway(), image()
    gateway.receive(dataset, calling_ae="CT ROOM 2")
    (path,) = gateway.files()
    assert data_set_bytes(path) == encoded(dataset)
    meta = pydicom.dcmread(path).file_meta
    assert (meta.SendingApplicationEntityTitle, meta.ReceivingApplicationEntityTitle) == (
        "CT ROOM 2",
        "DICOM_NODE",
    )
    receipt = gateway.site.store.receipt(path.stem)
    assert receipt.source == "127.0.0.1"
    assert timedelta(0) < datetime.now(UTC) - receipt.received_at < timedelta(minutes=3)


def test_files_and_folders_are_private(open_gateway):
    gateway = open_gateway()
    gateway.receive(image())
    root = gateway.site.store.root
    assert [path for path in (root, *root.rglob("*")) if stat.S_IMODE(path.stat().st_mode) & 0o077] == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "uid", ["1.2.03.4", "1." + "2" * 68, "../../../escape", "/tmp/x", "a\tb'; DROP TABLE x"]
)
def test_an_odd_uid_is_kept_and_never_names_a_file(open_gateway, tmp_path, uid):
    gateway, dataset = open_gateway(), image(SOPInstanceUID=uid, StudyInstanceUID=uid, SeriesInstanceUID=uid)
    gateway.receive(dataset)
    (path,) = gateway.files()
    assert path.is_relative_to(tmp_path / "data/instances") and data_set_bytes(path) == encoded(dataset)
    assert gateway.explain(dataset).uid == uid


@pytest.mark.parametrize(
    ("change", "status", "comment"),
    [
        (lambda data: b"", 0xC000, "is empty"),
        (lambda data: data[:-5], 0xC000, "ends inside (7FE0,0010)"),
        (lambda data: data + b"\xe1\x7f\x10", 0xC000, "cut short"),
        (lambda data: b"not DICOM at all, but long enough", 0xC000, "ends inside"),
        (lambda data: encoded(image()), 0xA900, "SOP Instance UID differs"),
        (lambda data: encoded(image(SOPClassUID=MRImageStorage)), 0xA900, "SOP Class UID differs"),
        (lambda data: data[data.index(b"\x08\x00\x60\x00") :], 0xA900, "SOP Class UID is missing"),
    ],
)
def test_a_faulty_data_set_is_refused_with_its_cause(open_gateway, change, status, comment):
    gateway, dataset = open_gateway(), image()
    answer = take(gateway, dataset, change(encoded(dataset)))
    assert answer.status == status and comment in answer.comment[:64]
    assert gateway.files() == []


def test_zeros_after_the_data_set_are_forgiven(open_gateway):
    dataset = image()
    assert take(open_gateway(), dataset, encoded(dataset) + bytes(4)).status == 0


def nested(depth, *, undefined):
    dataset = item = image()
    for _ in range(depth):
        item.ContentSequence = [Dataset()]
        item["ContentSequence"].is_undefined_length = undefined
        item = item.ContentSequence[0]
        item.is_undefined_length_sequence_item = undefined
    return dataset


@pytest.mark.parametrize("undefined", [False, True])
def test_nesting_is_limited(open_gateway, undefined):
    gateway = open_gateway(limits={"sequence_depth": 5})
    assert take(gateway, nested(5, undefined=undefined)).status == 0
    answer = take(gateway, nested(6, undefined=undefined))
    assert answer.status == 0xC000 and "limits.sequence_depth" in answer.comment


def test_size_is_limited(open_gateway):
    gateway = open_gateway(limits={"instance_size": 1000})
    answer = take(gateway, image(PixelData=bytes(1000)))
    assert answer.status == 0xA700 and "limits.instance_size" in answer.comment
    assert gateway.files() == []


def test_inflated_size_is_limited(open_gateway):
    gateway, syntax = open_gateway(limits={"inflated_size": "3MB"}), DeflatedExplicitVRLittleEndian
    small, large = image(PixelData=bytes(2_500_000)), image(PixelData=bytes(3_500_000))
    assert take(gateway, small, zlib.compress(encoded(small), wbits=-15), syntax=syntax).status == 0
    answer = take(gateway, large, zlib.compress(encoded(large), wbits=-15), syntax=syntax)
    assert answer.status == 0xA700 and "limits.inflated_size" in answer.comment
    answer = take(gateway, small, zlib.compress(encoded(small), wbits=-15)[:-20], syntax=syntax)
    assert answer.status == 0xC000 and "cut short" in answer.comment


def test_under_min_free_the_answer_is_out_of_resources(open_gateway):
    gateway = open_gateway(node={"min_free": 10**18})
    answer = take(gateway, image())
    assert answer.status == 0xA700 and "node.min_free" in answer.comment
    gateway.configure(node={"min_free": 0})
    assert take(gateway, image()).status == 0


def test_a_private_transfer_syntax_is_stored_unread_and_routed(open_gateway):
    gateway = open_gateway(
        destinations={"pacs": {"ae_title": "PACS", "host": "127.0.0.1", "port": 1}},
        routing={"default": ["pacs"]},
    )
    dataset = image()
    assert take(gateway, dataset, b"\xff" * 99 + b"opaque", syntax="1.3.6.1.4.1.99999.1").status == 0
    gateway.record()
    assert gateway.queued(dataset) == ["pacs"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_whatever_is_acknowledged_after_random_damage_is_queued(open_gateway):
    gateway = open_gateway(
        destinations={"pacs": {"ae_title": "PACS", "host": "127.0.0.1", "port": 1}},
        routing={"default": ["pacs"]},
    )
    chance, acknowledged = random.Random(7), 0
    for number in range(300):
        dataset = nested(3, undefined=number % 2 == 0)
        dataset.SOPInstanceUID, dataset.StudyInstanceUID, dataset.SeriesInstanceUID = (
            f"1.2.{number}",
            "1.3",
            "1.4",
        )
        data = bytearray(encoded(dataset))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(50, len(data) - 4)
            data[at : at + 2] = chance.choice(
                [chance.randbytes(2), struct.pack("<H", 0xFFFF), b"SQ", b"UN", b"\0\0"]
            )
        answer = take(gateway, dataset, bytes(data))
        assert answer.status in (0, 0xA900, 0xC000)
        acknowledged += answer.status == 0
    gateway.record()
    assert 30 < acknowledged < 300
    assert len(gateway.deliveries()) == len(gateway.files()) == acknowledged
