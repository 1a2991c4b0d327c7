"""The gradient of the cost in the inspection times, by the adjoint method: forward through the tests, then back."""

from dataclasses import dataclass

import numpy as np

from engine.core import Flags, Floats, Ints
from engine.models.degradation.forward import OnsetNodes, WorkLimit
from engine.models.degradation.mellin import Spectra
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.tables import ProcessTables

_POINTS_KEPT = 3_000_000  # about 30 bytes each


@dataclass
class _Step:
    active: Ints  # the nodes that reach this step
    epoch: Ints
    ages: Floats
    shapes: Floats
    d_shape: Floats  # the derivative of each node's cost in its shape here
    continues: Flags
    d_excess: Floats | None = None  # and in its excess here, later tests aside
    arrival: tuple[Spectra, Spectra] | None = None  # the beta moments of the gap before, and the resulting spectrum


def cost_and_gradient(
    tables: ProcessTables, nodes: OnsetNodes, coefficients: Floats, work: WorkLimit
) -> tuple[float, Floats]:
    """The sum of the payoffs with `MetricWeights.coefficients`, and its derivative in each inspection time."""
    size, count = nodes.epochs.size, nodes.lags.size
    outcomes, gradient = np.zeros(count), np.zeros(size)
    block = max(_POINTS_KEPT // (size * (tables.misses.size if tables.misses else 2)), 1)
    for begin in range(0, count, block):
        steps = _forward(tables, nodes, coefficients, np.arange(begin, min(begin + block, count)), outcomes, work)
        _backward(tables, steps)
        for step in steps[1:]:  # the first epoch is at a fixed lag, and moves the weights instead
            derivative = tables.problem.shape.derivative(np.maximum(step.ages, 1e-9 * tables.max_age))
            d_age = nodes.weights[step.active] * step.d_shape * derivative * (step.ages <= tables.max_age)
            gradient += np.bincount(step.epoch, d_age, size) - np.bincount(nodes.first[step.active], d_age, size)
    gradient += np.bincount(nodes.first, nodes.d_later * outcomes, size)
    gradient[:-1] += np.bincount(nodes.first, nodes.d_earlier * outcomes, size)[1:]
    return float(nodes.weights @ outcomes), gradient[:-1]


def _forward(
    tables: ProcessTables, nodes: OnsetNodes, coefficients: Floats, active: Ints, outcomes: Floats, work: WorkLimit
) -> list[_Step]:
    misses, miss_at_zero = tables.misses, tables.miss_at_zero
    epoch, ages = nodes.first[active], nodes.lags[active]
    shapes, base, excess, arrival = tables.shapes(ages), 1.0, None, None
    steps: list[_Step] = []
    while True:
        work.charge(2 * active.size, 2 * active.size * (misses.size if misses else 0))
        at_horizon = epoch == nodes.epochs.size - 1
        coefficient = coefficients[at_horizon.astype(int)]
        means, d_shape = base * tables.payoffs.means(shapes), base * tables.payoffs.means(shapes, derivative=1)
        d_excess = None
        if misses and excess is not None:
            d_excess = misses.density(shapes)
            more, d_more = misses.means_and_derivatives(shapes, d_excess * excess)
            means, d_shape = means + more, d_shape + d_more
            d_excess *= coefficient @ misses.weights.T
        outcomes[active] += (means * coefficient).sum(axis=1)
        continues = ~at_horizon & (nodes.importance[active] * np.abs(means[:, Payoff.REMAINDER]) > 1)
        d_cost = (d_shape * coefficient).sum(axis=1)
        steps.append(_Step(active, epoch, ages, shapes, d_cost, continues, d_excess, arrival))
        if not continues.any():
            return steps
        active, epoch = active[continues], epoch[continues] + 1
        ages = ages[continues] + nodes.gaps[nodes.gap_before[epoch]]
        before, shapes = shapes[continues], tables.shapes(ages)
        if misses:
            moments = misses.beta_moments(before, shapes)
            arrival = moments, misses.after_miss(base, None if excess is None else excess[continues]) * moments
            excess = misses.values(arrival[1])
        base *= miss_at_zero


def _backward(tables: ProcessTables, steps: list[_Step]) -> None:
    """Adds to each `d_shape` what acts through the excess at that epoch and at later ones."""
    misses = tables.misses
    if misses is None:
        return
    shares = np.append(1.0, np.full(misses.modes - 1, 2.0)) / misses.size  # of each mode in Parseval's sum
    through_next = None
    for step, earlier in zip(steps[::-1], [*steps[-2::-1], None], strict=True):
        cotangent = np.zeros((step.active.size, misses.modes), dtype=complex)
        if through_next is not None:
            cotangent[step.continues] = through_next
        if earlier and step.arrival and step.d_excess is not None:
            beta_moments, spectrum = step.arrival
            adjoint = misses.spectrum(step.d_excess)
            through_next = shares * adjoint.conj() * spectrum
            cotangent -= through_next
            if earlier.d_excess is not None:
                earlier.d_excess[earlier.continues] += misses.miss * misses.values(adjoint * beta_moments.conj())
        step.d_shape += misses.log_moment_derivative(step.shapes, cotangent)
