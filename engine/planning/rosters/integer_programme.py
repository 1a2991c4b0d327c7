"""The best seating of a few subjects with few visits: each takes one of its listed plans, by integer programming."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from engine.core.arrays import Ints
from engine.core.deadline import Deadline
from engine.planning.rosters.assignment import Seating
from engine.planning.rosters.losses import Movable

MAX_SUBJECTS = 20
MAX_VISITS_EACH = 4

_MAX_PLANS = 30_000
_MAX_NODES = 200
_MAX_SECONDS = 20.0


def choose_plans(seating: Seating, subjects: Sequence[Movable], deadline: Deadline) -> None:
    """Keeps the seating in hand unless a better is found."""
    held = sum(float(each.losses(seating.of(index)[None])[0]) for index, each in enumerate(subjects))
    plans: list[Ints] = []
    owners: list[int] = []
    costs: list[float] = []
    for index, subject in enumerate(subjects):
        rows = _plans(seating, index, _MAX_PLANS // len(subjects))
        losses = subject.losses(rows)
        could_help = losses <= held * (1 + 1e-6) + 1e-300
        plans += list(rows[could_help])
        costs += (losses[could_help] / held).tolist()
        owners += [index] * (len(plans) - len(owners))
    if not held > 0 or len(set(owners)) < len(subjects) or deadline.expired:
        return
    columns = np.arange(len(plans))
    one_each = coo_array((np.ones(columns.size), (owners, columns)))
    days = np.concatenate(plans)
    seats = coo_array((np.ones(days.size), (days, columns.repeat([plan.size for plan in plans]))))
    found = milp(
        costs,
        integrality=np.ones(columns.size, dtype=int),
        bounds=Bounds(0, 1),
        constraints=[LinearConstraint(one_each.tocsr(), 1, 1), LinearConstraint(seats.tocsr(), 0, seating.per_day)],
        options={"node_limit": _MAX_NODES, "time_limit": _MAX_SECONDS, "presolve": False, "mip_rel_gap": 1e-6},
    )
    if found.x is not None and found.fun is not None and found.fun < 1 - 1e-9:
        chosen = np.concatenate([plans[column] for column in np.flatnonzero(found.x > 0.5)])
        seating.move(np.arange(chosen.size), chosen)


def _plans(seating: Seating, subject: int, most: int) -> Ints:
    """Within the limits, with each visit on the day that it has or on one of those nearest to the day that it wants."""
    springs, held = seating.subjects[subject], seating.of(subject)
    width, limits = min(int(most ** (1 / held.size)) - 1, 60), springs.limits
    options = []
    for wanted, has, low, high in zip(springs.days, held, *limits.reach(held.size), strict=True):
        days = seating.open[(seating.open >= low) & (seating.open <= high)]
        options.append(np.union1d(days[np.abs(days - wanted).argsort(kind="stable")[:width]], has))
    rows: Ints = np.stack(np.meshgrid(*options), axis=-1).reshape(-1, held.size)
    allowed: Ints = rows[((np.diff(rows) >= limits.min_gap) & (np.diff(rows) <= limits.max_gap)).all(axis=1)]
    return allowed
