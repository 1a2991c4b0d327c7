"""A subject who gets no more visits, whatever the costs."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Ints
from engine.planning.days import Diary, Limits
from engine.planning.subject import NO_DAYS, Best, Case, Status, Valuer


@dataclass(frozen=True, eq=False)
class FinishedCase(Case):
    diary: Diary
    final_status: Status
    reason: str

    @property
    def limits(self) -> Limits:
        return Limits(self.diary.today, self.diary.today, self.diary.today, self.diary.today)

    @property
    def best(self) -> Best:
        return Best(NO_DAYS, True, (self.reason,))

    @property
    def fixed(self) -> None:
        return None

    def valuer(self, days: Ints) -> Valuer:
        return lambda rows: np.zeros(len(rows))

    def priced(self, days: Ints) -> None:
        return None

    def status(self, days: Ints) -> Status:
        return self.final_status
