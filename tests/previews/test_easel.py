"""The preview worker's easels and the viewer's keep the same rules."""

import os
import select
import signal

import pytest

from node.previews.easel import Easel, SpawnedEasel
from node.previews.failures import Cause
from tests.previews.chores import chore

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.fixture
def easel(request):
    easel = getattr(request, "param", Easel)(chore)
    yield easel
    easel.close()


def done(easel, job, timeout=10, answer=str.upper):
    easel.start(job, timeout)
    while (result := easel.collect(answer)) is None:
        pass
    return result


@pytest.mark.parametrize("easel", [Easel, SpawnedEasel], indirect=True)
def test_the_timeout_counts_processor_time_and_not_waiting(easel):
    assert done(easel, "waits", timeout=0.2) == done(easel, "nothing") != os.getpid()
    assert done(easel, "asks") == "QUESTION"
    assert done(easel, "computes", timeout=0.2).cause is Cause.TIMEOUT


def test_the_machines_fault_is_handed_back(easel):
    assert done(easel, "finds the disk full").errno == 28


def test_a_question_that_cannot_be_answered_leaves_the_next_job_unharmed(easel):
    with pytest.raises(ValueError, match="question"):
        done(easel, "asks", answer=int)
    assert done(easel, "asks") == "QUESTION"


def test_a_process_that_ended_between_jobs_is_replaced(easel):
    first = done(easel, "nothing")
    os.kill(first, signal.SIGKILL)
    select.select([easel], [], [], 10)
    assert done(easel, "asks") == "QUESTION"


@pytest.mark.parametrize(
    ("job", "timeout", "cause"),
    [("blocks", 0.01, Cause.TIMEOUT), ("crashes", 10, Cause.CRASH)],
)
def test_a_job_that_never_ends_or_ends_its_process_fails_fatally(easel, job, timeout, cause):
    failure = done(easel, job, timeout)
    assert (failure.cause, failure.is_fatal) == (cause, True)
