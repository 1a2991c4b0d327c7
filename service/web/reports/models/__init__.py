"""How each model's answers are told."""

from service.web.reports.models.availability import Availability
from service.web.reports.models.base import Telling
from service.web.reports.models.condition import Condition
from service.web.reports.models.damage import Damage
from service.web.reports.models.release import Release
from service.web.reports.models.replacement import Replacement
from service.web.reports.models.scheduled import Degradation, HiddenFailure, Screening, Stages

TELLINGS: dict[str, type[Telling]] = {
    "hidden-failure": HiddenFailure,
    "screening": Screening,
    "stages": Stages,
    "degradation": Degradation,
    "availability": Availability,
    "condition": Condition,
    "replacement": Replacement,
    "damage": Damage,
    "release": Release,
}
