"""The dates that a subject has been given already."""

from dataclasses import dataclass
from functools import cached_property

SAME_VISIT_DAYS = 30  # a booked date or an inspection this near to a visit that is called for stands for it


@dataclass(frozen=True)
class Commitments:
    """Days count from today, and each tuple is rising."""

    booked: tuple[int, ...] = ()  # today or later
    notice: int = 0
    previous: tuple[int, ...] = ()  # the previous plan's visits that were not made; those before today were missed
    later: tuple[int, ...] = ()  # its days after `until`, which nobody was told
    has_changed: bool = True  # the record, the problem or a booking; true if there was no previous plan
    was_overdue: bool = False
    min_gain: float = 0.0
    previous_tests: tuple[tuple[str, ...], ...] = ()  # of each of `previous`, if the model has several kinds

    @property
    def tests_by_day(self) -> dict[int, tuple[str, ...]]:
        """`previous_tests`, by their days."""
        return dict(zip(self.previous, self.previous_tests, strict=False))

    @cached_property
    def unbooked(self) -> tuple[int, ...]:
        """`previous`, less the visits that a booked date stands for: its own, or one within half a gap of it."""
        left = [day for day in self.previous if day not in self.booked]
        for booked in sorted(set(self.booked) - set(self.previous)):
            if left:
                nearest = min(left, key=lambda day: abs(max(day, 0) - booked))
                gaps = [abs(day - nearest) for day in (*self.previous, *self.later) if day != nearest]
                if 2 * abs(max(nearest, 0) - booked) <= min(gaps, default=2 * abs(nearest) + 2 * booked):
                    left.remove(nearest)
        return tuple(left)

    @property
    def frozen(self) -> tuple[int, ...]:
        """The previous visits within the notice."""
        return tuple(day for day in self.unbooked if 0 <= day < self.notice)
