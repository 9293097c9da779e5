"""An S3 server on loopback: the emulator moto, or with DICOM_NODE_TEST_S3=ceph the real thing.

Ceph takes half a minute to start, and needs Debian's radosgw, ceph-mon and ceph-osd.
"""

import itertools
import os
import subprocess
import sys
import uuid

import boto3

from tests.support.peers import Program
from tests.support.tools import free_port

# With these keys and this switch, boto3 looks nowhere else for credentials.
_KEYS = {"access_key": "phantom", "secret_key": "phantom-secret"}
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

_CEPH = """
[global]
fsid = {fsid}
mon host = v2:127.0.0.1:{monitor}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
run dir = {folder}
admin socket =
log file = {folder}/$name.log
mon cluster log file = {folder}/cluster.log
crash dir = {folder}
mon data = {folder}/mon
osd data = {folder}/osd
rgw data = {folder}
bluestore block size = 10737418240
osd pool default size = 1
osd pool default pg num = 8
osd crush chooseleaf type = 0
rgw frontends = beast endpoint=127.0.0.1:{port}
"""


class S3:
    def __init__(self, folder):
        self._folder, self._numbers, self._programs = folder, itertools.count(), []
        self.port = free_port()
        self.endpoint = f"http://127.0.0.1:{self.port}"
        self.client = boto3.client(
            "s3",
            endpoint_url=self.endpoint,
            region_name="us-east-1",
            aws_access_key_id=_KEYS["access_key"],
            aws_secret_access_key=_KEYS["secret_key"],
        )

    def __enter__(self):
        try:
            if os.environ.get("DICOM_NODE_TEST_S3") == "ceph":
                self._start_ceph()
            else:
                self._start(
                    sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", self.port, on=self.port
                )
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for program in self._programs:
            program.stop()

    def _start(self, *words, on=None):
        self._programs.append(Program(words, [on] if on else [], self._folder / "s3.log"))

    def _start_ceph(self):
        folder, fsid, monitor = self._folder, uuid.uuid4(), free_port()
        config = folder / "ceph.conf"
        config.write_text(_CEPH.format(folder=folder, fsid=fsid, monitor=monitor, port=self.port))
        (folder / "osd").mkdir()

        def run(program, *words):
            done = subprocess.run([program, "-c", config, *map(str, words)], capture_output=True, timeout=120)
            assert done.returncode == 0, done.stderr

        run(
            "monmaptool",
            "--create",
            "--fsid",
            fsid,
            "--addv",
            "a",
            f"[v2:127.0.0.1:{monitor}]",
            folder / "map",
        )
        run("ceph-mon", "--mkfs", "-i", "a", "--monmap", folder / "map")
        self._start("ceph-mon", "-c", config, "-f", "-i", "a", on=monitor)
        run("ceph", "osd", "create")
        run("ceph-osd", "-i", "0", "--mkfs")
        self._start("ceph-osd", "-c", config, "-f", "-i", "0")
        keys = ["--access-key", _KEYS["access_key"], "--secret", _KEYS["secret_key"]]
        run("radosgw-admin", "user", "create", "--uid", "test", "--display-name", "test", *keys)
        self._start("radosgw", "-c", config, "-f", on=self.port)

    def bucket(self, **more):
        """The `store.s3` settings of a new, empty bucket."""
        name = f"bucket-{next(self._numbers)}"
        self.client.create_bucket(Bucket=name)
        return {"bucket": name, "endpoint": self.endpoint, "region": "us-east-1", **_KEYS, **more}

    def objects(self, settings):
        """Each object's size, by its name."""
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=settings["bucket"])
        return {one["Key"]: one["Size"] for page in pages for one in page.get("Contents", ())}

    def read(self, settings, name):
        return self.client.get_object(Bucket=settings["bucket"], Key=name)["Body"].read()
