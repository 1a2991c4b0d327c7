"""The problem, the policy and the metrics."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from engine.core import Flags, Floats, Schedule
from engine.distributions import Distribution
from engine.distributions.panels import survival_integral
from engine.numerics.quadrature import Antiderivative

Goal = Literal["detection", "lead_time", "cost"]

JUST_PAST = 1 + 1e-6  # a curve runs this far past a time of interest, so that it can jump there
MAX_TIME = 1e100  # stands for never
_TAIL_STEP = 1.15  # the ratio between the ages at which a sojourn's tail is tabulated
_LEAD_QUANTILE, _LEAD_POINTS = 0.95, 21  # by default, lead times span the stays up to this quantile, at so many points


@dataclass(frozen=True)
class Branch:
    """One way out of a stage. `to` is a later stage's index, or the number of stages for failure."""

    to: int
    probability: float  # above 0
    sojourn: Distribution

    @cached_property
    def end_probability(self) -> float:
        """The probability that the sojourn ends at all."""
        return -math.expm1(self.sojourn.log_survival_at(math.inf))

    @cached_property
    def median(self) -> float:
        """The median of the sojourns that end."""
        return max(self.quantile(0.5), 1e-100) if self.end_probability > 0 else math.inf

    def quantile(self, probability: float) -> float:
        """A quantile of the sojourns that end; 0 if none does."""
        return self.sojourn.quantile(probability * self.end_probability) if self.end_probability > 0 else 0.0

    @cached_property
    def area(self) -> Antiderivative:
        """The area under the survival function, between any two ages."""
        return survival_integral(self.sojourn)

    @property
    def mean(self) -> float:
        return self.area.total if self.sojourn.tail_index > 1 else math.inf

    @cached_property
    def _tail(self) -> tuple[Floats, Floats]:
        ages = np.exp(np.arange(math.log(min(self.median, 1e199)), math.log(1e200), math.log(_TAIL_STEP)))
        return ages, self.sojourn.mass(ages, np.array(math.inf))

    def tail_age(self, share: float) -> float:
        """An age by which all but `share` of the sojourns that end have ended; infinite if it is out of range."""
        return self._age_after(self._tail[1] > share * self.end_probability) if self.end_probability > 0 else 0.0

    def truncation_age(self, share: float) -> float:
        """An age past which lies only about `share` of the time spent, and of the probability."""
        if self.mean == math.inf:
            return math.inf
        ages, left = self._tail
        return self._age_after(left * np.maximum(ages / self.mean, 1.0) > share)

    def _age_after(self, matters: Flags) -> float:
        ages = self._tail[0]
        if matters[-1]:
            return math.inf
        return min(float(ages[matters].max(initial=ages[0])) * _TAIL_STEP, self.sojourn.end * JUST_PAST)


@dataclass(frozen=True)
class Stage:
    name: str
    positive_probability: float
    branches: tuple[Branch, ...]


@dataclass(frozen=True)
class Costs:
    inspection: float = 0.0
    false_alarm: float = 0.0
    failure: float = 0.0


@dataclass(frozen=True)
class Problem:
    """Stage 0 is sound. The `initial` stage is entered at time 0."""

    stages: tuple[Stage, ...]
    initial: int = 0
    horizon: float = math.inf
    costs: Costs = Costs()
    lead_times: tuple[float, ...] | None = None

    @property
    def failed(self) -> int:
        return len(self.stages)

    @property
    def onsets(self) -> tuple[Branch, ...]:
        """The branches out of the sound stage, if life begins there."""
        return self.stages[0].branches if self.initial == 0 else ()

    @cached_property
    def hidden(self) -> Mapping[int, Stage]:
        """The stages after the sound one that can be reached, in order, by index."""
        reached = {self.initial}
        for index, stage in enumerate(self.stages):
            if index in reached:
                reached.update(branch.to for branch in stage.branches if branch.end_probability > 0)
        return {index: self.stages[index] for index in sorted(reached - {0, self.failed})}

    @property
    def hidden_onsets(self) -> list[Branch]:
        return [branch for branch in self.onsets if branch.to in self.hidden]

    @cached_property
    def hidden_branches(self) -> tuple[Branch, ...]:
        return tuple(branch for stage in self.hidden.values() for branch in stage.branches)

    @property
    def always_fails(self) -> bool:
        """Whether every onset that goes undetected is charged as a failure."""
        return self.horizon == math.inf and all(branch.end_probability == 1 for branch in self.hidden_branches)

    @property
    def cost_ratio(self) -> float:
        """The cost of a failure over that of testing a sound subject; 0 if tests cost nothing."""
        test = self.costs.inspection + self.costs.false_alarm * self.stages[0].positive_probability
        return self.costs.failure / test if test else 0.0

    @cached_property
    def time_left(self) -> tuple[float, ...]:
        """The mean time from entering each hidden stage, and failure itself, to failure."""
        means = [0.0] * (self.failed + 1)
        for index, stage in reversed(list(self.hidden.items())):
            means[index] = sum(branch.probability * (branch.mean + means[branch.to]) for branch in stage.branches)
        return tuple(means)

    def longest_path(self, stay: Callable[[int, Branch], float]) -> float:
        """The longest time through the hidden stages, given the stay in each stage on each of its branches."""
        longest = [0.0] * (self.failed + 1)
        for index, stage in reversed(list(self.hidden.items())):
            longest[index] = max(stay(index, branch) + longest[branch.to] for branch in stage.branches)
        return max(longest)

    @cached_property
    def lead_time_grid(self) -> Floats:
        """Where the distribution of lead time is read. The default is the same for every policy."""
        if self.lead_times is not None:
            return np.array(self.lead_times, dtype=float)
        longest = self.longest_path(lambda _, branch: branch.quantile(_LEAD_QUANTILE))
        return np.linspace(0, min(longest, MAX_TIME), _LEAD_POINTS) if longest > 0 else np.zeros(1)


@dataclass(frozen=True)
class ObjectiveWeights:
    """The objective is the sum of each expectation times its weight."""

    inspection: float = 0.0
    false_alarm: float = 0.0
    failure: float = 0.0
    detection: float = 0.0
    lead_time: float = 0.0
    sound_inspection: float = 0.0  # beyond `inspection`
    found_in: int | None = None  # the only stage in which a detection counts

    @classmethod
    def of(cls, problem: Problem, metric: str) -> "ObjectiveWeights":
        """The weights whose sum is this metric."""
        costs, (name, _, stage) = problem.costs, metric.partition(".")
        if name == "detection_by_stage":
            return cls(detection=1.0, found_in=[each.name for each in problem.stages].index(stage))
        return {
            "detection_probability": cls(detection=1.0),
            "failure_probability": cls(failure=1.0),
            "expected_inspections": cls(1.0),
            "expected_positives": cls(false_alarm=1.0, detection=1.0),
            "expected_negatives": cls(1.0, false_alarm=-1.0, detection=-1.0),
            "expected_false_alarms": cls(false_alarm=1.0),
            "expected_true_negatives": cls(false_alarm=-1.0, sound_inspection=1.0),
            "expected_false_negatives": cls(1.0, detection=-1.0, sound_inspection=-1.0),
            "expected_lead_time": cls(lead_time=1.0),
            "expected_cost": cls(costs.inspection, costs.false_alarm, costs.failure),
        }[name]

    def of_detection(self, stage: int) -> float:
        """The weight of a true positive in this stage."""
        return self.detection if self.found_in in (None, stage) else 0.0

    def of_test(self, problem: Problem, stage: int, time_left: float) -> float:
        """What one test in `stage` adds on average, with a mean of `time_left` until failure."""
        if stage == problem.failed:
            return 0.0
        p = problem.stages[stage].positive_probability
        if stage == 0:
            return self.inspection + self.sound_inspection + p * self.false_alarm
        lead = self.lead_time * time_left if self.lead_time and p else 0.0
        return self.inspection + p * (self.of_detection(stage) + lead)


@dataclass(frozen=True)
class RateProfile:
    """A factor on the rate of visits from each time on; the first time is 0."""

    times: tuple[float, ...] = (0.0,)
    factors: tuple[float, ...] = (1.0,)


@dataclass(frozen=True)
class Policy(Schedule):
    """Scheduled tests, and random visits at one `rate` per unit time or at one for each stage."""

    times: tuple[float, ...] = ()
    rate: float | tuple[float, ...] | None = None
    rate_profile: RateProfile | None = None

    @property
    def profile(self) -> RateProfile:
        return self.rate_profile or RateProfile()

    @property
    def last_listed(self) -> float:
        """The time from which `then_every` counts."""
        return self.times[-1] if self.times else 0.0

    def rate_in(self, stage: int) -> float:
        """Visits per unit time in `stage`, before the profile applies."""
        return self.rate[stage] if isinstance(self.rate, tuple) else self.rate or 0.0

    def never_stops_in(self, stage: int) -> bool:
        """Whether inspections go on for ever in `stage`."""
        return self.then_every is not None or self.rate_in(stage) * self.profile.factors[-1] > 0


@dataclass(frozen=True)
class LeadTimes:
    times: tuple[float, ...]
    probabilities: tuple[float, ...]


@dataclass(frozen=True)
class Metrics:
    detection_probability: float
    detection_by_stage: Mapping[str, float]
    failure_probability: float
    expected_inspections: float
    expected_positives: float
    expected_negatives: float
    expected_false_alarms: float
    expected_true_negatives: float
    expected_false_negatives: float
    expected_lead_time: float | None
    lead_time_distribution: LeadTimes
    expected_cost: float
