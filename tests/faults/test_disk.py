"""What reaches the disk before the answer, and what happens when nothing more can."""

import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.gateway import image
from tests.support.node import Node, save
from tests.support.peers import StoreScp
from tests.support.tools import wait_until


def test_file_and_folder_are_synced_before_each_answer(tmp_path):
    node, trace = Node(tmp_path / "node"), tmp_path / "trace"
    calls = "trace=write,pwrite64,sendto,sendmsg,fsync,fdatasync,rename,renameat,renameat2"
    node.start(wrapper=["strace", "-ff", "--seccomp-bpf", "-yy", "-e", calls, "-o", trace])
    try:
        node.send(*save({name: image() for name in "abc"}, tmp_path / "files").values())
    finally:
        node.process.children()[0].terminate()
        with suppress(Exception):
            node.process.wait(40)
        node.kill()
    (receiving,) = [
        text for path in tmp_path.glob("trace.*") if "inbox>" in (text := path.read_text()) and "TCP" in text
    ]
    letters = {
        r"p?write(64)?\(\d+<.*\.part>": "w",
        r"fsync\(\d+<.*\.part>\) += 0": "F",
        r'rename.*\.part", .*\.dcm"': "r",
        r"fsync\(\d+<.*/inbox>\) += 0": "D",
        r'(send|write).*<TCP.*"\\4\\0': "A",  # a P-DATA-TF PDU
    }
    story = "".join(
        letter for line in receiving.splitlines() for call, letter in letters.items() if re.match(call, line)
    )
    assert re.fullmatch("(w+FrDA){3}", story), story


def on_small_disk(folder):
    """Runs a command with its own file system of 64 MB at that folder."""
    folder.mkdir()
    wrapper = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=64m none "$0" && exec "$@"', str(folder)]
    if subprocess.run([*wrapper, "true"], capture_output=True).returncode:
        pytest.skip("this system lets no process mount a file system of its own")
    return wrapper


def slices(folder, count):
    datasets = {str(n): image(Rows=1024, Columns=1024, PixelData=bytes(2 << 20)) for n in range(count)}
    return list(save(datasets, folder).values())


def send(node, *paths):
    """How many were stored, and the sender's log."""
    log = node.send(*paths, options=["-R", "-d", "--no-halt"], check=False).stdout
    return len(re.findall(r"DIMSE Status +: 0x0000", log)), log


@pytest.mark.parametrize("filled_by", [pytest.param("senders", marks=pytest.mark.long), "another program"])
def test_a_full_disk_refuses_keeps_forwarding_and_recovers(tmp_path, filled_by):
    peer = StoreScp(tmp_path / "pacs")
    node = Node(tmp_path / "node", {"pacs": peer}, routing={"default": ["pacs"]})
    node.start(wrapper=on_small_disk(node.data))
    try:
        inside = Path(f"/proc/{node.process.pid}/root{node.data}")
        small = save({str(number): image() for number in range(250)}, tmp_path / "small").values()
        stored, _ = send(node, *small)  # several batches, so that forwarding needs the database
        assert stored == 250
        # In one write: a program that goes on writing would also take the reserve, once that is released.
        size = 8000 * 4096 if filled_by == "senders" else shutil.disk_usage(inside).free
        with (inside / "ballast").open("wb", buffering=0) as ballast:
            ballast.write(bytes(size))
        more, log = send(node, *slices(tmp_path / "large", 14))
        assert more < 14 and len(re.findall(r"DIMSE Status +: 0xa700", log)) == 14 - more
        with peer:
            peer.wait_for(stored + more)
            (inside / "ballast").unlink()
            assert send(node, *slices(tmp_path / "later", 1))[0] == 1
            wait_until(lambda: len(set(peer.uids())) == stored + more + 1)
            wait_until(lambda: len(list(inside.glob("previews/**/*.jpg"))) == stored + more + 1)
        assert list(inside.glob("inbox/*")) == []
    finally:
        node.kill()
