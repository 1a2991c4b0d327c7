"""The reports of the models. Each gets `ModelReport`, unless it has a subclass here that says more."""

from typing import Any

from service.web.reports.models.availability import AvailabilityReport
from service.web.reports.models.base import ModelReport
from service.web.reports.models.condition import ConditionReport
from service.web.reports.models.damage import DamageReport
from service.web.reports.models.delay_time import DelayTimeReport
from service.web.reports.models.findings import SurveillanceReport, TrendReport
from service.web.reports.models.release import ReleaseReport
from service.web.reports.models.replacement import ReplacementReport
from service.web.reports.models.safety import SafetyReport
from service.web.reports.models.scheduled import DegradationReport, HiddenFailureReport, ScreeningReport, StagesReport

CUSTOM_REPORTS: dict[str, type[ModelReport[Any, Any, Any]]] = {
    "hidden-failure": HiddenFailureReport,
    "screening": ScreeningReport,
    "stages": StagesReport,
    "degradation": DegradationReport,
    "availability": AvailabilityReport,
    "condition": ConditionReport,
    "replacement": ReplacementReport,
    "safety": SafetyReport,
    "delay-time": DelayTimeReport,
    "damage": DamageReport,
    "release": ReleaseReport,
    "surveillance": SurveillanceReport,
    "trend": TrendReport,
}
