import socket

import pytest

from node.dimse import Stalled
from node.dimse.connection import Connection


def test_an_abort_is_never_written_into_the_middle_of_a_pdu():
    near, far = socket.socketpair()
    connection = Connection(near, timeout=0.05)
    with pytest.raises(Stalled):
        connection.write(bytes(10_000_000))
    with far, far.makefile("rb") as file:
        assert far.recv(10_000_000)  # the peer wakes just too late, and makes room
        connection.close(b"abort")
        assert b"abort" not in file.read()
