"""A subject for whom the programme is over."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Ints
from engine.plans.case import NO_DAYS, Best, Case, Valuer
from engine.plans.diary import Diary, Limits


@dataclass(frozen=True, eq=False)
class FinishedCase(Case):
    diary: Diary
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
