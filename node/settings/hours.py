"""The hours in which a destination is sent to."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta
from typing import Annotated, Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from node.settings.values import Model, OneOrMany, TextSchema, did_you_mean

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_DAYS: tuple[Day, ...] = get_args(Day)


def _clock(value: object) -> time:
    found = re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00$)):([0-5]\d)(?::([0-5]\d))?", str(value).strip())
    if found is None:
        raise ValueError(f"{value!r} is not a time of day such as 06:00 or 19:30")
    return time(int(found[1]) % 24, int(found[2]), int(found[3] or 0))


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        fix = did_you_mean(name, available_timezones())
        raise ValueError(f"{name!r} is not a time zone such as Europe/Berlin{fix}") from None
    return name


Clock = Annotated[time, BeforeValidator(_clock), TextSchema]


class Hours(Model):
    """A daily window, which opens on `days` and may pass midnight. Equal times mean 24 hours."""

    from_: Clock = Field(default=time(0), alias="from")
    to: Clock = time(0)
    days: Annotated[tuple[Day, ...], Field(min_length=1), OneOrMany] = _DAYS
    timezone: Annotated[str, AfterValidator(_zone)] | None = None

    def is_open(self, now: datetime) -> bool:
        return self.opens_at(now) == now.astimezone(UTC)

    def opens_at(self, now: datetime) -> datetime:
        """The first moment from `now` on at which sending is allowed, in UTC."""
        now = now.astimezone(UTC)
        return next(max(start, now) for start, end in self._windows(now) if max(start, now) < end)

    def _windows(self, now: datetime) -> Iterator[tuple[datetime, datetime]]:
        zone = ZoneInfo(self.timezone) if self.timezone else None
        today = now.astimezone(zone).date()
        # Two weeks, since a change of the clocks can swallow one week's window.
        for day in (today + timedelta(days=offset) for offset in range(-1, 15)):
            if _DAYS[day.weekday()] in self.days:
                last = day + timedelta(days=self.to <= self.from_)
                start, end = datetime.combine(day, self.from_, zone), datetime.combine(last, self.to, zone)
                yield start.astimezone(UTC), end.astimezone(UTC)
