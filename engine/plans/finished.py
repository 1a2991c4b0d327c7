"""A subject who gets no more visits, whatever the costs."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Ints
from engine.plans.case import NO_DAYS, Best, Case, Status, Valuer
from engine.plans.diary import Diary, Limits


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
