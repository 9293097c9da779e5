from datetime import datetime

import pytest

from node.settings import Hours, Retry

NIGHTS = {"from": "19:00", "to": "06:00", "timezone": "Europe/Berlin"}


def at(text):
    return datetime.fromisoformat(text + "Z")


@pytest.mark.parametrize(
    ("hours", "now", "opens"),
    [
        (NIGHTS, "2025-01-06 17:59", "2025-01-06 18:00"),
        (NIGHTS, "2025-01-06 18:00", "2025-01-06 18:00"),
        (NIGHTS, "2025-01-07 04:59", "2025-01-07 04:59"),
        (NIGHTS, "2025-01-07 05:00", "2025-01-07 18:00"),
        (NIGHTS, "2025-07-07 12:00", "2025-07-07 17:00"),  # summer time
        (NIGHTS, "2025-03-30 04:00", "2025-03-30 17:00"),  # the night in which the clocks go forward
        (NIGHTS | {"days": ["fri"]}, "2025-01-11 03:00", "2025-01-11 03:00"),  # Friday's night, on Saturday
        (NIGHTS | {"days": ["fri"]}, "2025-01-11 19:00", "2025-01-17 18:00"),
        ({"days": ["sat", "sun"], "timezone": "UTC"}, "2025-01-12 23:59", "2025-01-12 23:59"),
        ({"days": ["sat", "sun"], "timezone": "UTC"}, "2025-01-13 00:00", "2025-01-18 00:00"),
        ({"from": "8:00", "to": "24:00", "timezone": "UTC"}, "2025-01-13 00:00", "2025-01-13 08:00"),
    ],
)
def test_hours_open_at(hours, now, opens):
    window = Hours.model_validate(hours)
    assert window.opens_at(at(now)) == at(opens)
    assert window.is_open(at(now)) == (now == opens)


def test_the_pause_doubles_up_to_its_limit_however_long_the_outage():
    retry = Retry.model_validate({"first": "2s", "max": "30s"})
    assert [retry.delay(failures) for failures in (1, 2, 3, 4, 5, 10**6)] == [2, 4, 8, 16, 30, 30]
