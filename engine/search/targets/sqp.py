"""From any schedule to the nearest optimum under the target, by feasible sequential quadratic programming.

Each step minimises the Lagrangian's quadratic model along the linearised target, and is bent back to the true one. If
such steps do not bring a start within the target, it descends on the metric alone. From then on every iterate meets the
target, and the loss only falls.

The linearised target is held by a stiff quadratic term, which also makes the model convex wherever it is so along the
target. That is how optima are found that minimise the Lagrangian for no multiplier.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.core import Floats
from engine.search import tuning
from engine.search.state import Candidate
from engine.search.targets.curvature import Curvature, is_near
from engine.search.targets.variables import LocalModel, Variables

_HOLDING = 1e9  # times its curvature, for a time that must not move


@dataclass(frozen=True)
class _Iterate:
    point: Floats
    loss: float
    excess: float


@dataclass(frozen=True)
class _Step:
    move: Floats
    multiplier: float
    gain: float
    restoring: Floats | None  # a further move that lowers the metric by 1, to first order


def refine_under_target(
    variables: Variables, point: Floats, multiplier: float, to_beat: float, max_steps: int = tuning.MAX_TARGET_STEPS
) -> tuple[Floats, Candidate]:
    """The point reached and its schedule. It misses the target only if the metric's own minimum nearby does."""
    problem, curvature, here = variables.problem, Curvature(variables), _at(variables, point)
    if here.excess > 0:
        here, multiplier = _approach(variables, curvature, here, multiplier)
    if here.excess > 0:
        inside = _at(variables, variables.towards_target(here.point, problem.metric_to_beat(to_beat)))
        here = inside if inside.excess > 0 else _on_boundary(variables, here, inside)
    converged = True
    if here.excess <= 0:
        here, multiplier, converged = _descend(variables, curvature, here, multiplier, to_beat, max_steps)
    found = problem.candidate(variables.times(here.point), here.loss, here.excess, multiplier)
    return here.point, replace(found, converged=converged)


def _at(variables: Variables, point: Floats) -> _Iterate:
    return _Iterate(point, *variables.problem.measure(variables.state, variables.times(point)))


def _on_boundary(variables: Variables, outside: _Iterate, inside: _Iterate) -> _Iterate:
    """Roughly where the line between them enters the feasible set, by false position."""
    for _ in range(tuning.RESTORATION_STEPS if math.isfinite(outside.excess) else 0):
        share = inside.excess / (inside.excess - outside.excess)
        if share < tuning.RESTORATION_SLACK:
            break
        found = _at(variables, variables.moved(inside.point, share * (outside.point - inside.point)))
        outside, inside = (found, inside) if found.excess > 0 else (outside, found)
        if inside is found:
            break
    return inside


def _approach(variables: Variables, curvature: Curvature, here: _Iterate, multiplier: float) -> tuple[_Iterate, float]:
    """Takes steps from outside the target for as long as they close in on it, at the least cost in the loss."""
    for _ in range(tuning.APPROACH_STEPS):
        step = _next_step(variables, curvature, here, multiplier)
        if step is None or step.restoring is None or variables.state.must_stop():
            break
        found = _at(variables, variables.moved(here.point, step.move))
        if 0 < found.excess < here.excess:
            restored = _restored(variables, found, step, tuning.RESTORATION_SLACK * found.excess, math.inf)
            found = min(found, restored, key=lambda each: each.excess)
        if not found.excess < tuning.APPROACH_RATE * here.excess:
            break
        here, multiplier = found, step.multiplier
        if here.excess <= 0:
            break
    return here, multiplier


def _descend(
    variables: Variables, curvature: Curvature, here: _Iterate, multiplier: float, to_beat: float, max_steps: int
) -> tuple[_Iterate, float, bool]:
    """The last iterate, its multiplier, and whether the steps ran to their end."""
    problem = variables.problem
    for steps in range(max_steps):
        if (step := _next_step(variables, curvature, here, multiplier)) is None:
            break
        multiplier, size = step.multiplier, abs(here.loss) + step.multiplier * problem.scale
        negligible = max(problem.parts.noise, problem.min_gain) * size
        factor = tuning.GAIN_FACTOR if curvature.is_exact else tuning.QUASI_NEWTON_GAIN_FACTOR
        is_reliable = steps >= (not curvature.is_exact) + problem.parts.multimodal and not problem.parts.gap_kinks.size
        if not step.gain > negligible or (is_reliable and here.loss - factor * step.gain > to_beat):
            break
        slack = step.gain * min(tuning.RESTORATION_SLACK, step.gain / size / tuning.RESTORATION_SLACK)
        if (
            variables.state.must_stop()
            or (found := _line_search(variables, here, step, max(slack, negligible / 4))) is None
        ):
            break
        here, gain = found, here.loss - found.loss
        if gain < negligible:
            break
    else:
        return here, multiplier, step is None or step.gain <= tuning.UNCONVERGED_GAIN * size
    return here, multiplier, True


def _next_step(variables: Variables, curvature: Curvature, here: _Iterate, multiplier: float) -> _Step | None:
    if not math.isfinite(here.loss):
        return None
    model = variables.model(here.point, here.loss, here.excess + variables.problem.bound)
    if not np.isfinite(model.loss.gradient + model.metric.gradient).all():
        return None
    curvature.move_to(here.point, model, multiplier)
    return _best_step(model, curvature, here.excess, multiplier)


def _best_step(model: LocalModel, curvature: Curvature, excess: float, multiplier: float) -> _Step:
    normal, following, turns = model.metric.gradient, multiplier, np.zeros(model.scales.size, dtype=int)
    for _ in range(tuning.MAX_MULTIPLIER_UPDATES * (1 if model.left_gradients is None else 2)):
        # Too high a multiplier can make the next one negative, so it falls by steps.
        multiplier = max(following, multiplier / tuning.MAX_MULTIPLIER_FALL)
        hessian = curvature.hessian(multiplier)
        diagonal = np.abs(hessian.diagonal()) + np.abs(model.loss.gradient) / model.scales
        softness = float((normal * normal / np.maximum(diagonal, 1e-300)).sum())
        if not 0 < softness < math.inf:
            following = 0.0
            break
        stiffness = tuning.CONSTRAINT_STIFFNESS / softness
        stiffened, weight = hessian + stiffness * np.outer(normal, normal), multiplier + stiffness * excess
        if (is_held := turns > 1).any():  # on a kink, and sent to each side by the other side's gradient
            stiffened += np.diag(is_held * _HOLDING * (diagonal + stiffened.diagonal()))
        move = model.move(weight, stiffened) * ~is_held
        gradients = model.gradients(move)
        of_loss, of_metric = (gradients @ move).tolist()
        if (has_turned := (move != 0) & (gradients[1] != normal)).any():
            normal, turns, following = np.where(has_turned, gradients[1], normal), turns + has_turned, multiplier
        elif is_near(following := max(weight + stiffness * of_metric, 0.0), multiplier, tuning.MULTIPLIER_CHANGE):
            break
    if not following:  # the target does not bind here
        hessian = curvature.hessian(0.0)
        move = model.move(0.0, hessian)
        return _Step(move, 0.0, -float(model.gradients(move)[0] @ move + 0.5 * move @ hessian @ move), None)
    gain = -of_loss - 0.5 * float(move @ hessian @ move) - following * max(excess + of_metric, 0.0)
    further = model.move(weight + 1e-3 * stiffness * float(np.abs(normal * move).sum()), stiffened) * ~is_held - move
    fall = of_metric - float(model.gradients(move + further)[1] @ (move + further))
    return _Step(move, following, gain, further / fall if fall > 0 else None)


def _line_search(variables: Variables, here: _Iterate, step: _Step, slack: float) -> _Iterate | None:
    """`slack` is the loss that may be given up to keep inside the boundary."""
    for length in tuning.TARGET_BACKTRACKING:
        required = here.loss - tuning.SUFFICIENT_DECREASE * length * step.gain
        found = _at(variables, variables.moved(here.point, length * step.move))
        if step.restoring is not None and found.loss + step.multiplier * found.excess < required:
            found = _restored(variables, found, step, length * slack / step.multiplier, required)
        if found.excess <= 0 and found.loss < required:
            return found
        if variables.state.must_stop():
            break
    return None


def _restored(variables: Variables, start: _Iterate, step: _Step, slack: float, required: float) -> _Iterate:
    """Just inside the boundary, by the secant method along the restoring move."""
    assert step.restoring is not None
    here, distance, slope = start, 0.0, -1.0
    for _ in range(tuning.RESTORATION_STEPS):
        if here.excess <= 0 and (here.loss < required or here.excess >= -2 * slack):
            break
        change = -(here.excess + slack) / slope
        found = _at(variables, variables.moved(start.point, (distance + change) * step.restoring))
        here, distance, slope = found, distance + change, (found.excess - here.excess) / change
        if not -math.inf < slope < 0:
            break
    return here
