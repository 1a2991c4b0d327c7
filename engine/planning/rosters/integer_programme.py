"""The best assignment of a few subjects with few visits: each takes one of its listed plans."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from engine.core import Deadline, Ints
from engine.planning.rosters.assignment import DayAssignment
from engine.planning.rosters.losses import ExactLoss

_MAX_SUBJECTS, _MAX_VISITS_EACH = 20, 4  # beyond these, too few days could be listed for each visit
_MAX_PLANS = 30_000  # columns, over all subjects
_MAX_DAYS_PER_VISIT = 60
_MAX_NODES = 200  # of branch and bound; unlike a time limit, it gives the same answer on every machine
_MAX_SECONDS = 20.0


def choose_plans(assignment: DayAssignment, losses: Sequence[ExactLoss], deadline: Deadline) -> None:
    """Changes the assignment if the roster is small enough and a better one is found."""
    is_small = len(losses) <= _MAX_SUBJECTS and np.diff(assignment.starts).max() <= _MAX_VISITS_EACH
    if not is_small or not all(each.subject.is_vectorised for each in losses):
        return
    current = sum(float(loss.values(assignment.days_of(subject)[None])[0]) for subject, loss in enumerate(losses))
    plans: list[Ints] = []
    owners: list[int] = []
    costs: list[float] = []
    for subject, loss in enumerate(losses):
        rows = _candidate_plans(assignment, subject, _MAX_PLANS // len(losses))
        values = loss.values(rows)
        could_help = values <= current * (1 + 1e-6) + 1e-300
        plans += list(rows[could_help])
        costs += (values[could_help] / current).tolist()
        owners += [subject] * (len(plans) - len(owners))
    if not current > 0 or len(set(owners)) < len(losses) or deadline.expired:
        return
    columns = np.arange(len(plans))
    one_each = coo_array((np.ones(columns.size), (owners, columns)))
    days = np.concatenate(plans)
    visits = columns.repeat([plan.size for plan in plans])
    sizes = np.array([assignment.size_of(owner) for owner in owners], dtype=float)
    load = coo_array((sizes[visits], (days, visits)))
    taken = np.bincount(assignment.days, assignment.sizes, assignment.remaining.size)
    capacity = (assignment.remaining + taken)[: days.max() + 1]
    found = milp(
        costs,
        integrality=np.ones(columns.size, dtype=int),
        bounds=Bounds(0, 1),
        constraints=[LinearConstraint(one_each.tocsr(), 1, 1), LinearConstraint(load.tocsr(), 0, capacity)],
        options={"node_limit": _MAX_NODES, "time_limit": _MAX_SECONDS, "presolve": False, "mip_rel_gap": 1e-6},
    )
    if found.x is not None and found.fun is not None and found.fun < 1 - 1e-9:
        chosen = np.concatenate([plans[column] for column in np.flatnonzero(found.x > 0.5)])
        assignment.move(np.arange(chosen.size), chosen)


def _candidate_plans(assignment: DayAssignment, subject: int, max_plans: int) -> Ints:
    """Rows of days within the limits, with each visit on its current day or on one of those nearest to its ideal."""
    loss, current = assignment.losses[subject], assignment.days_of(subject)
    width, limits = min(int(max_plans ** (1 / current.size)) - 1, _MAX_DAYS_PER_VISIT), loss.limits
    options = []
    for ideal, day, low, high in zip(loss.ideal, current, *limits.reach(current.size), strict=True):
        days = assignment.open[(assignment.open >= low) & (assignment.open <= high)]
        options.append(np.union1d(days[np.abs(days - ideal).argsort(kind="stable")[:width]], day))
    rows: Ints = np.stack(np.meshgrid(*options), axis=-1).reshape(-1, current.size)
    allowed: Ints = rows[((np.diff(rows) >= limits.min_gap) & (np.diff(rows) <= limits.max_gap)).all(axis=1)]
    return allowed
