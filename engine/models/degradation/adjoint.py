"""What cases add to the cost, with its gradient in the inspection times: forward through the tests, then back."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Flags, Floats, Ints
from engine.models.degradation.forward import Budget, Cases
from engine.models.degradation.mellin import Spectra
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.tables import Course

_POINTS_KEPT = 3_000_000  # about 30 bytes each


@dataclass
class _Step:
    active: Ints  # the cases that come to this stop
    stop: Ints
    ages: Floats
    shapes: Floats
    by_shape: Floats  # the derivative of each case's cost in its shape here
    goes_on: Flags
    by_excess: Floats | None = None  # and in its excess here, later tests aside
    arrival: tuple[Spectra, Spectra] | None = None  # the shrinkage on the way here, and the spectrum that it left


def tariffs(course: Course) -> Floats:
    """The cost of each payoff at a test, and at the horizon."""
    prices = np.zeros((2, len(Payoff)))
    prices[0, [Payoff.HIDDEN, Payoff.REPAIR, Payoff.DEBT_ENDED]] = course.problem.inspection, 1, -1
    prices[1, Payoff.DEBT] = -1
    return prices


def cost_and_gradient(course: Course, cases: Cases, budget: Budget) -> tuple[float, Floats]:
    size, count = cases.stops.size, cases.lags.size
    outcomes, gradient = np.zeros(count), np.zeros(size)
    block = max(_POINTS_KEPT // (size * (course.misses.size if course.misses else 2)), 1)
    for begin in range(0, count, block):
        steps = _forward(course, cases, np.arange(begin, min(begin + block, count)), outcomes, budget)
        _backward(course, steps)
        for step in steps[1:]:  # the first stop is at a fixed lag, and moves the weights instead
            pace = course.problem.shape.pace(np.maximum(step.ages, 1e-9 * course.longest))
            pull = cases.weights[step.active] * step.by_shape * pace * (step.ages <= course.longest)
            gradient += np.bincount(step.stop, pull, size) - np.bincount(cases.first[step.active], pull, size)
    gradient += np.bincount(cases.first, cases.by_later * outcomes, size)
    gradient[:-1] += np.bincount(cases.first, cases.by_earlier * outcomes, size)[1:]
    return float(cases.weights @ outcomes), gradient[:-1]


def _forward(course: Course, cases: Cases, active: Ints, outcomes: Floats, budget: Budget) -> list[_Step]:
    misses, prices, first_miss = course.misses, tariffs(course), course.first_miss
    stop, ages = cases.first[active], cases.lags[active]
    shapes, floor, excess, arrival = course.shapes(ages), 1.0, None, None
    steps: list[_Step] = []
    while True:
        budget.spend(2 * active.size, 2 * active.size * (misses.size if misses else 0))
        closes = stop == cases.stops.size - 1
        price = prices[closes.astype(int)]
        means, by_shape = floor * course.payoffs.means(shapes), floor * course.payoffs.means(shapes, derivative=1)
        by_excess = None
        if misses and excess is not None:
            by_excess = misses.density(shapes)
            more, more_by_shape = misses.means_and_slopes(shapes, by_excess * excess)
            means, by_shape = means + more, by_shape + more_by_shape
            by_excess *= price @ misses.weights.T
        outcomes[active] += (means * price).sum(axis=1)
        goes_on = ~closes & (cases.importance[active] * np.abs(means[:, Payoff.UNSETTLED]) > 1)
        steps.append(_Step(active, stop, ages, shapes, (by_shape * price).sum(axis=1), goes_on, by_excess, arrival))
        if not goes_on.any():
            return steps
        active, stop = active[goes_on], stop[goes_on] + 1
        ages = ages[goes_on] + cases.gaps[cases.gap_before[stop]]
        before, shapes = shapes[goes_on], course.shapes(ages)
        if misses:
            shrinkage = misses.shrinkage(before, shapes)
            arrival = shrinkage, misses.tested(floor, None if excess is None else excess[goes_on]) * shrinkage
            excess = misses.values(arrival[1])
        floor *= first_miss


def _backward(course: Course, steps: list[_Step]) -> None:
    """Adds to each `by_shape` what acts through the excess at that stop and at later ones."""
    misses = course.misses
    if misses is None:
        return
    shares = np.append(1.0, np.full(misses.modes - 1, 2.0)) / misses.size  # of each mode in Parseval's sum
    through_next = None
    for step, earlier in zip(steps[::-1], [*steps[-2::-1], None], strict=True):
        pull = np.zeros((step.active.size, misses.modes), dtype=complex)
        if through_next is not None:
            pull[step.goes_on] = through_next
        if earlier and step.arrival and step.by_excess is not None:
            shrinkage, spectrum = step.arrival
            adjoint = misses.spectrum(step.by_excess)
            through_next = shares * adjoint.conj() * spectrum
            pull -= through_next
            if earlier.by_excess is not None:
                earlier.by_excess[earlier.goes_on] += misses.miss * misses.values(adjoint * shrinkage.conj())
        step.by_shape += misses.shrinkage_slope(step.shapes, pull)
