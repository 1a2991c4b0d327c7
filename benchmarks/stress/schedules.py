"""Random search constraints, and a brute force over schedules that shares nothing with the engine's search."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from benchmarks.stress.draws import between


def search(rng, span, needs_count=False):
    drawn = {}
    if needs_count or rng.random() < 0.4:
        drawn["inspections"] = round(between(rng, 1, 25))
    spacing = span / drawn.get("inspections", 10)
    if rng.random() < 0.15:
        drawn["form"] = "periodic"
    if rng.random() < 0.12:
        drawn["until_horizon"] = True
    if rng.random() < 0.25:
        drawn["min_gap"] = spacing * between(rng, 0.05, 0.6)
    if rng.random() < 0.2:
        drawn["max_gap"] = spacing * between(rng, 1.3, 4)
    if rng.random() < 0.2:
        drawn["step"] = spacing * between(rng, 0.004, 0.5)
    return drawn


def record(rng, scale):
    if rng.random() < 0.65:
        return {}
    start = scale * rng.uniform(0.05, 0.9)
    return {"start": start, "history": np.sort(rng.uniform(0, start, rng.integers(4))).tolist()}


@dataclass
class Arena:
    """`values` evaluates rows of times, the pinned one included."""

    body: dict
    end: float
    pinned: bool
    values: object

    def __post_init__(self):
        self.constraints, self.start = self.body.get("search", {}), self.body.get("start", 0.0)
        self.low, self.high = self.constraints.get("min_gap", 0.0), self.constraints.get("max_gap", math.inf)
        history = self.body.get("history", [])
        self.earliest = max(self.start, history[-1] + self.low) if history else self.start
        self.latest = max((history[-1] if history else self.start) + self.high, self.start)
        self.step, self.periodic = self.constraints.get("step"), self.constraints.get("form") == "periodic"

    def whole(self, rows):
        return np.column_stack((rows, np.full(len(rows), self.end))) if self.pinned else rows

    def legal(self, rows, tolerance=1e-11):
        slack, whole = tolerance * self.end, self.whole(rows)
        if not whole.shape[1]:
            return np.array([not self.constraints.get("until_horizon") or self.end <= self.latest + slack])
        gaps = np.diff(whole)
        fine = (whole[:, 0] >= self.earliest - slack) & (whole[:, 0] <= self.latest + slack)
        fine &= (whole[:, -1] <= self.end) & (whole[:, 0] >= self.start)
        fine &= ((gaps >= max(self.low - slack, 0)) & (gaps <= self.high + slack)).all(axis=1)
        if self.step:
            numbers = (rows - self.start) / self.step
            fine &= (np.abs(numbers - numbers.round()) < 1e-6).all(axis=1) & (gaps > slack).all(axis=1)
        if self.constraints.get("until_horizon"):
            fine &= self.end - whole[:, -1] <= self.high + slack
        if self.periodic and rows.shape[1] > 1:
            fine &= np.ptp(np.diff(rows), axis=1) <= slack
            if self.constraints.get("until_horizon"):
                fine &= 2 * rows[:, -1] - rows[:, -2] >= self.end - slack
        return fine

    def evaluated(self, rows):
        """The rows, put in the form asked for, and their values; infinite for those that break a limit."""
        rows = np.sort(rows.clip(self.start, self.end), axis=1)
        if self.step:
            rows = self.start + self.step * np.round((rows - self.start) / self.step)
        if self.periodic and rows.shape[1] > 1:
            gaps = np.ptp(rows, axis=1, keepdims=True) / (rows.shape[1] - 1)
            gaps = self.step * np.round(gaps / self.step) if self.step else gaps
            rows = rows[:, :1] + gaps * np.arange(rows.shape[1])
        values, fine = np.full(len(rows), np.inf), self.legal(rows, 1e-13)
        if fine.any():
            values[fine] = self.values(self.whole(rows[fine]))
        return rows, np.nan_to_num(values, nan=np.inf, posinf=np.inf)


def best_rival(arena, times, likely, rng, thoroughness=1.0):
    """The best whole schedule found from random starts of nearby counts; `likely` are times worth drawing from."""
    own = np.array(times[: len(times) - arena.pinned])
    assert arena.legal(own[None])[0], "the schedule breaks a limit"
    fixed = "inspections" in arena.constraints
    counts = [own.size] if fixed else {max(own.size + change, 1) for change in (0, 1, -1, rng.integers(-5, 6))}
    best = own, math.inf
    for count in (count for count in counts if 0 < count <= 1000 - arena.pinned):
        many = max(int(thoroughness * min(600, 20_000 / count) * (4 if arena.periodic else 1)), 6)
        pool = np.concatenate((likely, own, own, rng.uniform(arena.start, arena.end, len(likely) // 3)))
        ends = np.sort(rng.choice(pool, (many, 2)), axis=1)
        rows = [rng.choice(pool, (many, count)), np.linspace(ends[:, 0], ends[:, 1], count).T]
        rows, values = arena.evaluated(np.concatenate(rows))
        starts = [rows[index] for index in np.argsort(values)[: max(int(thoroughness * (8 if fixed else 2)), 1)]]
        if own.size:
            starts.append(np.interp(np.linspace(0, 1, count), np.linspace(0, 1, own.size), own))
        for start in starts:
            best = min(best, _climb(arena, start, rng, thoroughness), key=lambda found: found[1])
    return arena.whole(best[0][None])[0]


def _climb(arena, start, rng, thoroughness):
    rows, values = arena.evaluated(start[None])
    best, count = (rows[0], values[0]), start.size
    if not (arena.step or arena.periodic) and count <= 40 * thoroughness:
        best = min(best, _slsqp(arena, best[0]), key=lambda found: found[1])
    many, order = max(int(40 * thoroughness), 4), np.arange(count)
    for _ in range(int(10 + 20 * thoroughness)):
        ends = np.sort(rng.integers(count, size=(many, 2)), axis=1)
        ends[::2, 1] = ends[::2, 0]
        runs = (order >= ends[:, :1]) & (order <= ends[:, 1:])
        lengths = rng.normal(size=(many, 1)) * (arena.end - arena.start) * 10 ** rng.uniform(-4, -0.3, (many, 1))
        if arena.step:
            lengths = np.sign(lengths) * np.maximum(np.abs(lengths), arena.step)
        if arena.periodic:
            runs = (order - rng.integers(-3, count + 3, (many, 1))) / (count + 3)
        rows, values = arena.evaluated(best[0] + runs * lengths)
        best = min(best, (rows[values.argmin()], values.min()), key=lambda found: found[1])
    return best


def _slsqp(arena, start):
    span, count = arena.end - arena.start, start.size
    scale = abs(arena.values(arena.whole(start[None]))[0]) or 1.0

    def cost(shares):
        rows = np.sort((shares + np.vstack((np.zeros(count), 1e-7 * np.eye(count)))).clip(0, 1), axis=1)
        values = arena.values(arena.whole(np.minimum(arena.start + span * rows, arena.end))) / scale
        return values[0], (values[1:] - values[0]) / 1e-7

    links = np.diff(np.vstack((np.zeros(count), np.eye(count), np.zeros(count))), axis=0)
    low = np.array([arena.earliest - arena.start, *[arena.low] * (count - 1), arena.low * arena.pinned - span])
    reach = arena.high if arena.pinned or arena.constraints.get("until_horizon") else math.inf
    high = np.array([arena.latest - arena.start, *[arena.high] * (count - 1), reach - span]).clip(max=2 * span)
    limits = optimize.LinearConstraint(links, low / span + 1e-12, np.maximum(high, low + 3e-12 * span) / span - 1e-12)
    options = {"ftol": 1e-10, "maxiter": 60}
    shares = (start - arena.start) / span
    found = optimize.minimize(cost, shares, jac=True, method="SLSQP", constraints=limits, options=options)
    rows, values = arena.evaluated(arena.start + span * np.nan_to_num(found.x)[None])
    return rows[0], values[0]
