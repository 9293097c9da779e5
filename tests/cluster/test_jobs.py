"""The cluster's jobs, called in this process."""

import threading
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from node.operations.upkeep import Task
from node.service.cluster import board, upkeep, watch
from node.store import Store


@pytest.fixture
def duty(open_gateway, postgres):
    site = open_gateway(database={"url": postgres.database()}).site
    board.create(site.catalog)
    return SimpleNamespace(site=site, must_stop=lambda: False)


def test_a_reload_does_not_leave_retention_at_the_pace_of_the_old_settings(duty):
    def planned():
        with duty.site.catalog.read() as connection:
            return connection.exec_driver_sql("SELECT scheduled_at FROM procrastinate_jobs").scalars().all()

    upkeep.keep_up(duty, Task.RETAIN, "")
    assert planned()[0] > datetime.now(UTC) + timedelta(minutes=50)
    upkeep.retain_now(duty.site)
    assert planned() == [None]


def test_a_store_that_hangs_holds_one_periodic_job_and_not_each_that_follows(duty, monkeypatch):
    def hang(_):
        hangs.release()
        answers.wait(5)
        return []

    hangs, answers, rescues = threading.Semaphore(0), threading.Event(), []
    monkeypatch.setattr(Store, "inbox", hang)
    monkeypatch.setattr(watch, "_rescue", rescues.append)
    (first := threading.Thread(target=watch.watch, args=(duty, 1))).start()
    assert hangs.acquire(timeout=30)
    watch.watch(duty, 3)
    answers.set()
    first.join()
    assert len(rescues) == 2 and not hangs.acquire(blocking=False)
