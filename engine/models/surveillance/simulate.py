"""Monte Carlo of subjects with the given findings. It uses no matrix exponential, and so checks `evaluate`.

This is a particle filter, stratified by state. Over each gap, `runs` paths set out from every state that the finding
allows, and share that state's weight. So the weights do not degenerate in a long history, and no state is lost for
being unlikely. The standard errors are those of a Bayesian bootstrap of the paths.

No bootstrap knows of paths that were too rare to be drawn. So the answer is worked out once more with a few of those
added, and there is a warning if that changes it.
"""

from collections.abc import Iterator

import numpy as np

from engine.core import Deadline, Flags, Floats, Refusal
from engine.core.risk_limit import NextInspection
from engine.models.surveillance.paths import count_ends, possible_ends
from engine.models.surveillance.problem import Metrics, Problem
from engine.numerics.monte_carlo import CUT_SHORT, FEW, Estimate

MAX_SIMULATED_FINDINGS = 1_000

_RESAMPLES = 200  # gives a standard error to within 5%
_UNSEEN = 3.0  # the rule of three: what was never drawn may well have been expected this often
_SHARE_FOR_PATHS = 0.4  # of the time; the bootstrap of the largest problem needs the rest
_ROUNDING = 1e-12
_TOO_RARE = (
    "The answer depends on moves that few or none of the runs made, so it may be off by more than its standard "
    'errors: raise "runs", or use "evaluate".'
)
_TOO_UNLIKELY = 'it is too unlikely to simulate: raise "runs", or use "evaluate"'


def simulate(problem: Problem, policy: NextInspection, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The risk and the state probabilities at the next inspection, with their standard errors."""
    if problem.times.size > MAX_SIMULATED_FINDINGS:
        raise Refusal(
            "/history", f'at most {MAX_SIMULATED_FINDINGS:,} findings can be simulated: give fewer, or use "evaluate"'
        )
    generator, order = np.random.default_rng(seed), problem.order
    gaps = np.diff([*problem.times[order], problem.start, np.inf if policy.time is None else policy.time])
    likelihoods = problem.seen.T[problem.findings[order]]  # [finding, state]
    is_first = np.arange(len(problem.states)) == problem.findings[order[0]]
    likelihoods[0] = is_first if problem.initial is None else likelihoods[0] * problem.initial
    allowed = np.vstack((likelihoods > 0, ~problem.evident))  # [gap, first state]
    of_gap, states = allowed.nonzero()
    counts = count_ends(problem, states, gaps[of_gap], runs, generator, deadline.share(_SHARE_FOR_PATHS, (0, 1)))
    done, possible = int(counts[0].sum()), possible_ends(problem)

    def shares() -> Iterator[Floats]:
        for gap, length in enumerate(gaps):
            found, may_be = counts[of_gap == gap].astype(float), possible[allowed[gap]] & (length > 0)
            if gap < order.size - 1:  # `act_on` counts only from the last finding on
                found, may_be = found.sum(axis=1, keepdims=True), may_be[:, :1] | may_be[:, 1:]
            yield _versions(found, may_be, generator)

    ends = _weighted_ends(problem, likelihoods, allowed, shares())
    values = np.minimum(np.column_stack((ends[:, 1].sum(axis=1), ends.sum(axis=1))), 1.0)  # the risk, then the states
    values = values[:, :1] if policy.time is None else values
    drawn, padded, errors = values[0], values[1], values[2:].std(axis=0, ddof=1)
    # A state that is merely rare at the end is worth no warning, but a risk is.
    slack = np.where(np.arange(drawn.size), FEW / done, _ROUNDING)
    warnings = [CUT_SHORT.format(done=done, runs=runs)] * (done < runs)
    warnings += [_TOO_RARE] * bool((np.abs(padded - drawn) > errors + slack).any())

    def metrics(risk: float, *by_state: float) -> Metrics:
        return Metrics(risk, dict(zip(problem.states, by_state, strict=True)) if by_state else None)

    return Estimate(metrics(*drawn.tolist()), metrics(*errors.tolist()), done, tuple(warnings))


def _versions(counts: Floats, possible: Flags, generator: np.random.Generator) -> Floats:
    """The shares of one gap's paths, over [version, first state, has been in `act_on`, last state].

    Version 0 is as drawn, 1 has more of the rare paths, and the others are the bootstrap's.
    """
    is_rare, is_drawn = possible & (counts < FEW), counts > 0
    versions = np.zeros((2 + _RESAMPLES, *counts.shape))
    versions[0] = counts
    versions[1] = counts + _UNSEEN * is_rare / np.maximum(is_rare.sum(axis=(1, 2), keepdims=True), 1)
    versions[2:, is_drawn] = generator.standard_gamma(counts[is_drawn], (_RESAMPLES, int(is_drawn.sum())))
    versions /= versions.sum(axis=(2, 3), keepdims=True)
    return versions


def _weighted_ends(problem: Problem, likelihoods: Floats, allowed: Flags, shares: Iterator[Floats]) -> Floats:
    """The weight of the paths at the next inspection, over [version, has been in `act_on`, state]."""
    logs = np.log(likelihoods[:1])
    for step in range(1, len(likelihoods)):
        arrived = logs[:, allowed[step - 1], None] + np.log(next(shares)[:, :, 0])
        logs = np.logaddexp.reduce(arrived, axis=1) + np.log(likelihoods[step])
        if logs[0].max() == -np.inf:
            raise Refusal(f"/history/{problem.order[step]}/finding", f"no run led to this finding, so {_TOO_UNLIKELY}")
    logs = np.logaddexp.reduce(logs[:, allowed[-2], None, None] + np.log(next(shares)), axis=1)[:, :, allowed[-1]]
    if logs[0].max() == -np.inf:
        raise Refusal("/start", f"every run was in an evident state by this age, so {_TOO_UNLIKELY}")
    at_start = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
    at_start /= at_start.sum(axis=(1, 2), keepdims=True)
    onward = next(shares)
    ends: Floats = np.einsum("vi,vihj->vhj", at_start[:, 0], onward)
    ends[:, 1] += np.einsum("vi,vihj->vj", at_start[:, 1], onward)
    return ends
