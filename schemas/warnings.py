"""Warnings, shared by several models, for a request that is valid but is likely to ask the wrong question."""

import numpy as np

from schemas.distributions import Distribution

# An onset that comes on average within this share of the horizon would have time to recur many times.
EARLY_ONSET = 0.2

_SHARES = (np.arange(100) + 0.5) / 100


def single_onset(onset: Distribution, horizon: float) -> list[str]:
    """A warning if the onset comes so early that it would have time to recur before the horizon."""
    with np.errstate(all="ignore"):
        if onset.to_engine().survival(horizon * _SHARES).mean() >= EARLY_ONSET:
            return []
    return [
        'The mean "onset" is far below the "horizon". This model follows one single onset and counts nothing after '
        'it, so it does not answer for defects that keep arising: for those, use the model "delay-time". '
        "Otherwise check that both are in the same unit."
    ]


def nothing_to_gain(answer: str, cause: str, cost: str) -> list[str]:
    """The warning for an optimum of doing nothing that follows from the costs alone."""
    return [f'{answer} only because {cause}. That is an assumption, not advice: if it is wrong, correct "{cost}".']


def fixed_lifetime_risk(owner: str) -> str:
    """The warning for a hazard ratio together with a lifetime risk. `owner` begins its sentence."""
    return (
        f'{owner} "hazard_ratio" brings the event forward and leaves "lifetime_risk" as it is, so at a later age a '
        'higher ratio can mean fewer inspections. For "so many times the risk", use "relative_risk".'
    )
