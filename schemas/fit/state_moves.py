"""The result of fit/multistate, with its warnings."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from pydantic import ConfigDict, Field

from engine.core import Deadline
from engine.fit.multistate import MultistateEstimate, Panel, Structure, fit_multistate
from engine.fit.parameter import Parameter
from schemas.fields import Schema
from schemas.fit.common import Interval, Read, either, quoted
from schemas.fit.state_readings import FitMultistateRequest

WIDE = 100  # an interval whose limits are further apart than this factor gets a warning


class FitMove(Schema):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

    from_state: str = Field(alias="from")
    to: str


class FitMoveRate(FitMove):
    rate: float
    """Moves per unit of time spent in the first state, with every covariate at 0."""


class FitHazardRatio(FitMove):
    covariate: str
    ratio: float
    """A rise of 1 in the covariate multiplies the move's rate by this."""


class FitMisreading(Schema):
    state: str
    seen: str
    probability: float


class FitMultistateIntervals(Schema):
    rates: list[Interval]
    misreadings: list[Interval]
    hazard_ratios: list[Interval]


class FitMultistateResult(Schema):
    states: list[str]
    rates: list[FitMoveRate]
    """In the order of `moves`. Ready to paste into the surveillance model, with `states` and `misreadings`."""
    misreadings: list[FitMisreading]
    """In the order asked."""
    hazard_ratios: list[FitHazardRatio]
    """For each covariate, in the order of `moves`. A unit's rate is `rate` × `ratio`^value, over all covariates."""
    log_likelihood: float
    intervals: FitMultistateIntervals
    """The lower and upper confidence limit of each entry of those lists; null where the data do not determine it."""
    confidence: float
    units: int
    """How many have more than one reading."""
    gaps: int
    """How many pairs of successive readings were used."""
    converged: bool
    read: Read
    warnings: list[str]


def multistate(request: FitMultistateRequest, deadline: Deadline) -> FitMultistateResult:
    """Fit the rates of moves between states, and misreadings, to states seen at any times."""
    structure = request.structure()
    panel, ordered = request.panel(structure)
    ordered.check_gaps()
    fitted = fit_multistate(panel, structure, request.confidence, deadline)
    moves, mistakes = (
        np.array(request.states, dtype=object)[pairs].tolist() for pairs in (structure.moves, structure.misreadings)
    )
    ratios = [ratio for own in fitted.hazard_ratios for ratio in own]
    effects = list(product(request.covariates, moves))
    return FitMultistateResult(
        states=request.states,
        rates=[
            FitMoveRate(from_state=left, to=entered, rate=each.value)
            for (left, entered), each in zip(moves, fitted.rates, strict=True)
        ],
        misreadings=[
            FitMisreading(state=state, seen=seen, probability=each.value)
            for (state, seen), each in zip(mistakes, fitted.misreadings, strict=True)
        ],
        hazard_ratios=[
            FitHazardRatio(from_state=left, to=entered, covariate=name, ratio=each.value)
            for (name, (left, entered)), each in zip(effects, ratios, strict=True)
        ],
        log_likelihood=fitted.log_likelihood,
        intervals=FitMultistateIntervals(
            rates=[each.interval for each in fitted.rates],
            misreadings=[each.interval for each in fitted.misreadings],
            hazard_ratios=[each.interval for each in ratios],
        ),
        confidence=request.confidence,
        units=int(panel.is_first[panel.later - 1].sum()),
        gaps=panel.later.size,
        converged=fitted.converged,
        read=request.read,
        warnings=[
            *request.file_warnings,
            *ordered.warnings(),
            *_about_search(fitted),
            *_imprecise("the rate", [f'from "{left}" to "{entered}"' for left, entered in moves], fitted.rates),
            *_imprecise(
                "the chance", [f'that "{state}" is read as "{seen}"' for state, seen in mistakes], fitted.misreadings
            ),
            *_imprecise(
                "the hazard ratio",
                [f'of "{name}" from "{left}" to "{entered}"' for name, (left, entered) in effects],
                ratios,
            ),
            *_about_states(request, structure, panel, fitted),
            *_about_covariates(request, panel),
        ],
    )


def _about_search(fitted: MultistateEstimate) -> Iterator[str]:
    if not fitted.converged:
        yield "The search stopped at its limit: rates that fit better may exist."
    if not fitted.tried_all_starts:
        yield "The time limit came before every starting point was tried: rates that fit better may exist."
    if fitted.has_rival:
        yield (
            "The likelihood has another maximum that fits nearly as well, with estimates outside these intervals: "
            "add readings, or fit fewer moves or misreadings."
        )


def _imprecise(kind: str, names: Sequence[str], parameters: Sequence[Parameter]) -> Iterator[str]:
    named = list(zip(names, parameters, strict=True))
    if absent := [name for name, each in named if each.is_zero]:
        yield (
            f"The readings do not determine {kind} {either(absent)}: they fit best if it is 0, but do not show that it "
            "is. It has no interval. Add readings, or give the model a value from elsewhere."
        )
    if unknown := [name for name, each in named if each.interval is None and not each.is_zero]:
        yield (
            f"The readings do not determine {kind} {either(unknown)}: very different values fit as well. It has no "
            "interval, and the number given is not to be relied on. Add readings, or fit less."
        )
    if wide := [name for name, each in named if each.interval and each.interval[1] > WIDE * each.interval[0]]:
        yield f"The readings say little of {kind} {either(wide)}: its limits are over {WIDE} times apart."


def _about_states(
    request: FitMultistateRequest, structure: Structure, panel: Panel, fitted: MultistateEstimate
) -> Iterator[str]:
    names = np.array(request.states, dtype=object)
    misread = np.bincount(structure.misreadings[:, 0], [each.value for each in fitted.misreadings], structure.states)
    if mostly := names[misread > 0.5].tolist():
        yield (
            f"In this fit a unit that is {quoted(mostly)} is misread more often than not. The states may not mean what "
            'their names say: check for repairs, and for a move that "moves" lacks.'
        )
    if passing := names[structure.exact & np.isin(np.arange(structure.states), structure.moves[:, 0])].tolist():
        yield (
            f"Every entry into {quoted(passing)} was taken to be among the readings, and a reading that repeats that "
            'state to mean that the unit had not left it. If not, remove it from "exact".'
        )


def _about_covariates(request: FitMultistateRequest, panel: Panel) -> Iterator[str]:
    values = panel.covariates[:, panel.later]
    if distant := [
        name for name, own in zip(request.covariates, values, strict=True) if not own.min() <= 0 <= own.max()
    ]:
        yield (
            f'"rates" hold where every covariate is 0, which is outside the values of {quoted(distant)}. To use them '
            "in the model, multiply each by its hazard ratios to the power of a subject's values. Or subtract a "
            "typical value from the covariate and fit again."
        )
    if unused := sorted({name for each in request.readings for name in each.model_extra or ()} - {*request.covariates}):
        yield f'The fit ignores {quoted([name[:40] for name in unused])}: to use one, list it in "covariates".'
