"""The long-run rates of one inspection interval."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from engine.core import Floats, Refusal
from engine.models.delay_time.folding import FoldedDelay, FoldedOnset
from engine.models.delay_time.panels import panels_of
from engine.models.delay_time.problem import SAME_AGE, Metrics, Policy, Problem
from engine.numerics.quadrature import ORDER, unit_rule

MAX_WORK = 20_000_000  # panels × panels × components, which keeps one evaluation to a second or two

_NODES, _WEIGHTS = unit_rule(ORDER)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * _NODES - 1, ORDER - 1))
# From a function's values at a panel's nodes to its integrals from each node to the panel's end.
_TO_END = -legendre.legval(2 * _NODES - 1, legendre.legint(_TO_LEGENDRE, lbnd=1)) / 2


@dataclass(frozen=True)
class Outcome:
    """Means for one defect. The fields after `found` are a component's alone."""

    fails: float
    found: float
    inspections: float = 0.0  # from the renewal to the next
    hidden_time: float = 0.0
    unevenness: float = 0.0  # how far the lag is from uniform, from 0 to 1, apart from the onset's atoms
    atom_share: float = 0.0
    smooth_fails: float = 0.0  # the part of `fails` that is not from those atoms
    fails_range: tuple[float, float] = (0.0, 1.0)  # over all lags
    hidden_range: tuple[float, float] = (0.0, math.inf)


def evaluate(problem: Problem, policy: Policy) -> Metrics:
    """The long-run metrics, with rates per unit of total time."""
    if policy.interval is None:
        delay = panels_of(problem.delay)
        return metrics_of(problem, math.inf, Outcome(delay.risk, 0.0, hidden_time=delay.mean if problem.onset else 0))
    return metrics_of(problem, policy.interval, outcome_of(problem, policy.interval))


def metrics_of(problem: Problem, interval: float, outcome: Outcome) -> Metrics:
    """The rates that follow from the outcome of one defect. An infinite interval is no inspection."""
    scheduled = charged = 1 / (interval + problem.inspection_time)
    if problem.onset is None:
        defect_rate = problem.defect_rate / (1 + problem.inspection_time / interval)
    else:
        defect_rate = 1 / (panels_of(problem.onset).mean + outcome.hidden_time)
        charged = outcome.inspections * defect_rate if defect_rate > 0 and outcome.inspections < math.inf else scheduled
    cost_rate = None
    if (costs := problem.costs) is not None:
        cost_rate = costs.inspection * charged
        cost_rate += defect_rate * (costs.repair * outcome.found + costs.failure * outcome.fails)
    return Metrics(cost_rate, defect_rate * outcome.fails, outcome.found, scheduled)


def outcome_of(problem: Problem, interval: float) -> Outcome:
    """What becomes of a defect when inspections are this far apart."""
    _check_work(problem)
    delay = FoldedDelay(panels_of(problem.delay), problem.sensitivity, interval)
    if problem.onset is not None:
        return _component_outcome(problem, delay, FoldedOnset(panels_of(problem.onset), interval))
    mesh = _Mesh(interval, np.empty(0), delay.intervals.offsets)
    fails, meets = (float(each @ mesh.weights.ravel()) / interval for each in delay.at(mesh.lags.ravel()))
    return Outcome(*_shares(fails, problem.sensitivity * meets))


def _check_work(problem: Problem) -> None:
    parts = {name: panels_of(each) for name, each in (("/delay", problem.delay), ("/onset", problem.onset)) if each}
    if sum(each.size for each in parts.values()) * sum(each.work for each in parts.values()) > MAX_WORK:
        detail = "this has too much detail for this model: use fewer components, or fewer points in each"
        raise Refusal(max(parts, key=lambda name: parts[name].work), detail)


def _component_outcome(problem: Problem, delay: FoldedDelay, onset: FoldedOnset) -> Outcome:
    assert problem.onset is not None
    interval, sensitivity, (atoms, atom_masses) = delay.intervals.length, problem.sensitivity, onset.atoms
    atom_places = (atoms - interval * (np.ceil(atoms * (1 - SAME_AGE) / interval) - 1)).clip(0, interval)
    mesh = _Mesh(interval, np.append(onset.intervals.offsets, atom_places), delay.intervals.offsets)
    masses = np.append(onset.masses(mesh.edges, mesh.places, mesh.weights), atom_masses)
    masses, size = masses / masses.sum(), mesh.lags.size
    fails, meets = delay.at(np.append(mesh.lags, interval - atom_places + SAME_AGE * np.maximum(atoms, interval)))

    # The time for which a defect stays hidden rises with its lag, at s times the inspections that it meets.
    by_panel = meets[:size].reshape(mesh.lags.shape) * mesh.widths[:, None]
    at_edges = np.append((by_panel @ _WEIGHTS)[::-1].cumsum()[::-1], 0.0)
    rises = np.append(at_edges[1:, None] + by_panel @ _TO_END, np.interp(atom_places, mesh.edges, at_edges))
    shortest, longest = (1 - sensitivity) * float(at_edges[0]), float(at_edges[0])

    before_onset = (panels_of(problem.onset).mean - float(masses @ np.append(mesh.places, atom_places))) / interval
    mean_meets = float(masses @ meets)
    return Outcome(
        *_shares(float(masses @ fails), sensitivity * mean_meets),
        inspections=max(before_onset, 0.0) + mean_meets,
        hidden_time=shortest + sensitivity * float(masses @ rises),
        unevenness=float(np.ptp((masses[:size] - masses[:size].sum() * mesh.weights.ravel() / interval).cumsum())),
        atom_share=float(masses[size:].sum()),
        smooth_fails=float(masses[:size] @ fails[:size]),
        fails_range=(float(fails.min()), float(fails.max())),
        hidden_range=(shortest, longest),
    )


def _shares(fails: float, found: float) -> tuple[float, float]:
    """The two chances, which sum to 1. The smaller has the more correct digits."""
    return (fails, 1 - fails) if fails < found else (1 - found, found)


class _Mesh:
    """A rule over one interval, by panel and node. A node has a place from the interval's start, and a lag to its end.

    Each half is measured from its own end of the interval, since a delay or an onset may be far shorter than it.
    """

    def __init__(self, interval: float, places: Floats, lags: Floats) -> None:
        early, late = (
            np.unique(np.concatenate((near, interval - far, [0.0])).clip(max=interval / 2))
            for near, far in ((np.append(places, interval), lags), (np.append(lags, interval), places))
        )
        self.widths = np.append(np.diff(early), np.diff(late)[::-1])
        self.edges = np.append(early, interval - late[-2::-1])
        self.weights = self.widths[:, None] * _WEIGHTS
        self.places = self.edges[:-1, None] + self.widths[:, None] * _NODES
        self.lags = np.append(interval - early[1:], late[-2::-1])[:, None] + self.widths[:, None] * (1 - _NODES)
