"""The metrics of test intervals, or of tests at given times."""

from collections.abc import Sequence

from engine.core import Deadline, Floats
from engine.models.safety import segments
from engine.models.safety.pfd import mean_pfd
from engine.models.safety.problem import Metrics, Policy, Problem, SubsystemMetrics, risk_reduction_of, sil_of
from engine.models.safety.simplified import has_equation, simplified_pfd


def evaluate(problem: Problem, policy: Policy, deadline: Deadline | None = None) -> Metrics:
    """The metrics when each test is made at every multiple of its interval."""
    intervals = policy.in_order(problem)
    pfds = mean_pfd(problem, segments.periodic(problem.mission, intervals[None], intervals[None]), deadline)
    return _metrics(problem, pfds[:, 0].tolist(), intervals, intervals)


def evaluate_times(problem: Problem, policy: Policy, times: Sequence[Floats], mean_gaps: Floats) -> Metrics:
    """The metrics when each test is made at its own rising `times`. All run over the tests.

    The rates of cost and of tests are those of `mean_gaps`. The standard's approximation knows only the policy.
    """
    pfds = mean_pfd(problem, segments.at_times(problem.mission, times))
    return _metrics(problem, pfds[:, 0].tolist(), policy.in_order(problem), mean_gaps)


def _metrics(problem: Problem, pfds: list[float], intervals: Floats, gaps: Floats) -> Metrics:
    simplified = [
        float(simplified_pfd(each, problem.mission, intervals[None])[0]) if has_equation(each) else None
        for each in problem.subsystems
    ]
    parts = zip(problem.subsystems, pfds[1:], simplified, strict=True)
    return Metrics(
        pfd=pfds[0],
        sil=sil_of(pfds[0]),
        risk_reduction_factor=risk_reduction_of(pfds[0]),
        simplified_pfd=None if None in simplified else sum(filter(None, simplified), 0.0),
        cost_rate=None if problem.costs is None else float((problem.costs / gaps).sum()),
        inspection_rate=float((1 / gaps).sum()),
        subsystems=[SubsystemMetrics(each.name, pfd, approximate) for each, pfd, approximate in parts],
    )
