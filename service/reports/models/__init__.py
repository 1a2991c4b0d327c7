"""How each model's answers are told."""

from service.reports.models.availability import Availability
from service.reports.models.condition import Condition
from service.reports.models.damage import Damage
from service.reports.models.release import Release
from service.reports.models.replacement import Replacement
from service.reports.models.scheduled import Degradation, HiddenFailure, Screening, Stages
from service.reports.models.telling import Telling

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
