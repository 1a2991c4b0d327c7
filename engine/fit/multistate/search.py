"""The search for the highest of a multi-state likelihood's maxima."""

from dataclasses import dataclass

import numpy as np

from engine.core import Deadline, Flags, Floats
from engine.fit.multistate.likelihood import LOG_FASTEST, Likelihood
from engine.fit.multistate.panel import Panel
from engine.numerics.newton import OutOfTime
from engine.numerics.trust_region import Scored, maximize_within

_STARTS, _STARTS_WITH_MISREADINGS = 4, 8  # misreadings make local maxima far more common
_STARTS_PER_MAXIMUM, _MAX_STARTS = 8, 40  # each further maximum that is found suggests that there are more
_MAX_WORK, _WORK_OF_A_CALL = 1.2e8, 50_000  # for those further starts: a few seconds
_ROUGH_STEPS, _FINE_STEPS = 80, 600  # from each start, and at the end; more are needed only along a flat ridge
_FIRST_ODDS = (0.1, 0.01, 0.4)  # of misreading, at the first starts; later ones are drawn from this range
_SAMPLE_WORK = 200_000  # of an evaluation; beyond twice this, the starts are tried on a sample
_MIN_SAMPLE, _PIECE = 1_000, 100  # readings in a sample, and in each piece that it takes of a history
_SAMPLE_MARGIN = 3.0  # a maximum this far behind in the sample may still be the highest with all the readings
_MAX_FINISHED = 3  # of the sample's maxima, with all the readings
_ROUGH, _FINE = 1e-4, 1e-7  # log-likelihood left to gain: when comparing starts, and at the end
_TIE, _SAME_HEIGHT = 1e-3, 0.02  # in log-likelihood; the second allows for a rough search that stopped early
_MAX_LOG = 25.0  # of odds, of a hazard ratio over half a covariate's range, and of 1 / the moves expected
_DETERMINED = 0.1  # the outer product of a coordinate, above which a sample's estimate is a useful start
_MAX_RELEASES = 3
_SHARE_FOR_STARTS = 0.5  # of the time; the rest is for finishing the best, and for its intervals


@dataclass(frozen=True)
class Search:
    best: Scored
    converged: bool
    at_bounds: Flags  # by coordinate
    others: list[Scored]  # the other maxima that were found with all the readings
    tried_all_starts: bool


def search(likelihood: Likelihood, deadline: Deadline) -> Search:
    """The best maximum found. Raises `OutOfTime`, unless only further starts were left."""
    lower, upper = _bounds(likelihood)
    sample, starts = _sample(likelihood), _starts(likelihood)
    found, tried_all_starts = _explore(sample, starts, deadline)
    if sample is likelihood:
        first, more, others = found[0].x, [], found[1:]
    else:
        # What the sample does not determine begins again, since it may have drifted where the likelihood is flat.
        near = [each for each in found if each.value >= found[0].value - _SAMPLE_MARGIN][:_MAX_FINISHED]
        first, *more = (np.where(np.diag(each.information) > _DETERMINED, each.x, starts[0]) for each in near)
        others = []
    tolerance = _ROUGH if likelihood.is_large else _FINE  # only the Hessian needs more than the rough one
    best, converged = _climb(likelihood, first, tolerance, deadline, _FINE_STEPS)
    shared = deadline.share(_SHARE_FOR_STARTS)
    try:
        for start in more if best.is_finite else [starts[0]]:
            other, has_converged = _climb(likelihood, start, tolerance, shared, _FINE_STEPS)
            if other.value > best.value + _TIE:
                best, other, converged = other, best, has_converged
            others.append(other)
    except OutOfTime:
        tried_all_starts = False
    at_bounds = (best.x <= lower) | (best.x >= upper)
    for move in np.flatnonzero(likelihood.excess(best.x).any(axis=1)):
        at_bounds[move : likelihood.rate_coordinates : len(likelihood.structure.moves)] = True
    return Search(best, converged, at_bounds, others, tried_all_starts)


def _explore(likelihood: Likelihood, starts: list[Floats], deadline: Deadline) -> tuple[list[Scored], bool]:
    """The distinct maxima from as many of the starts as seem needed, and whether there was time for those."""
    found = [_climb(likelihood, starts[0], _ROUGH, deadline)[0]]
    fewest = _STARTS_WITH_MISREADINGS if likelihood.structure.misreadings.size else _STARTS
    work = likelihood.work + _WORK_OF_A_CALL
    shared = deadline.share(_SHARE_FOR_STARTS)
    for start in starts[1:]:
        further = _STARTS_PER_MAXIMUM * (_heights(found) - 1) * (likelihood.evaluations * work < _MAX_WORK)
        if len(found) >= fewest + further:
            break
        deadline.report(len(found), fewest + further + 1)
        try:
            found.append(_climb(likelihood, start, _ROUGH, shared)[0])
        except OutOfTime:
            return _distinct(found), False
    return _distinct(found), True


def _distinct(found: list[Scored]) -> list[Scored]:
    """One point for each maximum, the highest first. Of those that tie, the earliest start's is the least arbitrary."""
    highest = max(each.value for each in found)
    kept: list[Scored] = []
    for each in sorted(found, key=lambda each: -min(each.value, highest - _TIE)):
        if not any(_is_same(each, other) for other in kept):
            kept.append(each)
    return kept


def _is_same(one: Scored, other: Scored) -> bool:
    """Whether two points have one height and, as either one's information measures it, lie within a standard error."""
    step = other.x - one.x
    is_near = min(step @ each.information @ step for each in (one, other)) < 1
    return bool(is_near and abs(one.value - other.value) < _SAME_HEIGHT)


def _heights(found: list[Scored]) -> int:
    """How many different values they have. A ridge has many maxima, but one height."""
    return 1 + int((np.diff(sorted(each.value for each in found)) > _SAME_HEIGHT).sum())


def _climb(
    likelihood: Likelihood, x: Floats, tolerance: float, deadline: Deadline, steps: int = _ROUGH_STEPS
) -> tuple[Scored, bool]:
    """A local maximum, and whether the search converged.

    On the log scale the likelihood is flat towards a rate or odds of 0, even where it rises away from 0. So each is
    tested on its own scale, and one that would gain is put back where the method of scoring puts it.
    """
    lower, upper = _bounds(likelihood)
    is_ratio = np.zeros(x.size, dtype=bool)
    is_ratio[len(likelihood.structure.moves) : likelihood.rate_coordinates] = True
    best, converged = maximize_within(likelihood, x, lower, upper, tolerance, deadline, steps)
    for _ in range(_MAX_RELEASES):
        growth = best.gradient / np.maximum(np.diag(best.information), 1e-200)
        is_stuck = ~is_ratio & (growth > 10) & (growth * best.gradient > 10 * _ROUGH) & (best.x < 0)
        if not is_stuck.any():
            break
        x = np.where(is_stuck, np.minimum(best.x + np.log1p(np.abs(growth)), 0), best.x)
        again, has_converged = maximize_within(likelihood, x, lower, upper, tolerance, deadline, steps)
        if again.value < best.value + tolerance:
            break
        best, converged = again, has_converged
    return best, converged


def _bounds(likelihood: Likelihood) -> tuple[Floats, Floats]:
    moves = len(likelihood.structure.moves)
    upper = np.full(likelihood.rate_coordinates + len(likelihood.structure.misreadings), _MAX_LOG)
    lower = -upper
    lower[:moves] -= np.log(likelihood.panel.gap.sum())
    upper[:moves] = LOG_FASTEST
    return lower, upper


def _starts(likelihood: Likelihood) -> list[Floats]:
    """The first has the rates that would hold if each change were one move, made at the reading that shows it."""
    panel, structure = likelihood.panel, likelihood.structure
    before, after, gap = panel.seen[panel.later - 1], panel.seen[panel.later], panel.gap[panel.later]
    changes = np.zeros((structure.states, structure.states))
    np.add.at(changes, (before, after), 1)
    exposure = np.bincount(before, gap, structure.states) + gap.mean()
    crude = np.log((changes[tuple(structure.moves.T)] + 0.5) / exposure[structure.moves[:, 0]])
    misreadings, ratios = len(structure.misreadings), np.zeros(likelihood.rate_coordinates - crude.size)
    rivals = np.bincount(structure.misreadings[:, 0], minlength=structure.states)[structure.misreadings[:, 0]]
    generator, starts = np.random.default_rng(0), []
    for start in range(_MAX_STARTS):
        if start < (len(_FIRST_ODDS) if misreadings else 1):
            # The more changes are misreadings, the fewer are moves.
            odds = np.full(misreadings, np.log(_FIRST_ODDS[start]))
            rates = crude - (5 * _FIRST_ODDS[start] if misreadings else 0)
        else:
            odds = generator.uniform(np.log(min(_FIRST_ODDS)), np.log(2 * max(_FIRST_ODDS)), misreadings)
            rates = crude + generator.normal(0, 1.2, crude.size)
        rates = np.minimum(rates, np.log(100 / gap.max()))  # a faster rate could make the longest stay underflow
        starts.append(np.concatenate([rates, ratios, odds - np.log(rivals)]))
    return starts


def _sample(likelihood: Likelihood) -> Likelihood:
    """The likelihood of pieces of the histories, drawn at random; or the whole one, if that is small."""
    panel = likelihood.panel
    size = max(_MIN_SAMPLE, _SAMPLE_WORK * panel.later.size // likelihood.work)
    if panel.later.size <= 2 * size:
        return likelihood
    index = np.arange(panel.seen.size)
    begins = (index - np.maximum.accumulate(index * panel.is_first)) % _PIECE == 0
    piece = np.cumsum(begins) - 1
    lengths = np.bincount(piece)
    # Where nearly all readings repeat the one before, as in a few long histories, the pieces with a change come first.
    has_change = np.bincount(piece, ~begins & (panel.seen != np.roll(panel.seen, 1))) > 0
    is_rare = lengths[has_change].sum() < size / 2
    order = np.argsort(np.random.default_rng(0).random(lengths.size) - is_rare * has_change + 2 * (lengths == 1))
    kept = np.isin(piece, order[np.cumsum(lengths[order]) <= size])
    pieces = Panel(begins[kept], (panel.gap * ~begins)[kept], panel.seen[kept], panel.covariates[:, kept])
    if not pieces.gap.any():
        return likelihood
    return Likelihood(pieces, likelihood.structure, is_cut=(begins & ~panel.is_first)[kept])
