"""A subject who gets no more visits, whatever the costs."""

from dataclasses import dataclass

import numpy as np

from engine.core import Ints
from engine.planning.days import DayLimits, OpenDays
from engine.planning.subject import NO_DAYS, BestDays, DayObjective, Status, SubjectProblem


@dataclass(frozen=True, eq=False)
class FinishedSubject(SubjectProblem):
    calendar: OpenDays
    final_status: Status
    reason: str
    called_for: str | None = None

    @property
    def limits(self) -> DayLimits:
        return DayLimits(self.calendar.today, self.calendar.today, self.calendar.today, self.calendar.today)

    @property
    def best(self) -> BestDays:
        return BestDays(NO_DAYS, True, (self.reason,))

    @property
    def fixed(self) -> None:
        return None

    @property
    def status_until(self) -> int:
        is_final = self.final_status == "ended"
        return self.calendar.end if is_final else min(self.calendar.final_day, self.calendar.end)

    @property
    def action(self) -> str | None:
        return self.called_for

    def objective_near(self, days: Ints) -> DayObjective:
        return lambda rows: np.zeros(len(rows))

    def evaluate(self, days: Ints) -> None:
        return None

    def status(self, days: Ints) -> Status:
        return self.final_status
