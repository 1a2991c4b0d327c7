"""The options that change a request's fields, so that one request file serves week after week."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from service.cli.errors import CommandError
from service.cli.run.inputs import read_json

PLAN_ROUTES = ("plans", "rosters")

_FIT = "fit/lifetime"
_JOB_ID = re.compile(r"[0-9a-f]{32}")
_DAYS_AHEAD = re.compile(r"\+[0-9]{1,6}")
_LIFETIME_FIELDS = {
    "hidden-failure": "lifetime",
    "replacement": "lifetime",
    "screening": "onset",
    "delay-time": "onset",
}
_FITTED_FIELDS = {
    "surveillance": ("fit/multistate", ("states", "rates", "misreadings")),
    "trend": ("fit/trend", ("rate", "volatility", "noise")),
}


@dataclass(frozen=True)
class Amendments:
    """Each is as it was typed, and replaces what the request says."""

    as_of: str | None = None
    previous: str | None = None
    lifetimes: Sequence[str] = ()
    class_name: str | None = None
    until: str | None = None
    fits: Sequence[str] = ()

    def __bool__(self) -> bool:
        single = self.as_of, self.previous, self.class_name, self.until
        return bool(self.lifetimes or self.fits) or any(each is not None for each in single)

    def check(self, route: str, is_table: bool) -> None:
        """Raises `CommandError` for an option that the route has no use for."""
        is_plan, is_fit_of_table = route in PLAN_ROUTES, route == _FIT and is_table
        for option, value, is_usable, routes in (
            ("--as-of", self.as_of, is_plan or is_fit_of_table, f"plans, rosters, and {_FIT} with a table"),
            ("--until", self.until, is_plan, "plans and rosters"),
            ("--previous", self.previous, is_plan, "plans and rosters"),
            ("--lifetime", self.lifetimes or None, is_plan, "plans and rosters"),
            ("--fit", self.fits or None, is_plan, "plans and rosters"),
            ("--class", self.class_name, is_fit_of_table, f"{_FIT} with a table"),
        ):
            if value is not None and not is_usable:
                raise CommandError(f"{option} is for {routes}: leave it out.")

    def apply(self, body: object, has_service: bool) -> None:
        """Changes the body in place. Raises `CommandError`."""
        if not isinstance(body, dict):
            return  # validation refuses it
        if self.as_of is not None:
            body["as_of"] = self.as_of
        if self.until is not None:
            body["until"] = _until(self.until, body.get("as_of"))
        if self.class_name is not None:
            body["class"] = self.class_name
        if self.previous is not None:
            body["previous"] = _previous(self.previous, has_service)
        for option, texts, put in (("--lifetime", self.lifetimes, _put_lifetime), ("--fit", self.fits, _put_fit)):
            paths = dict(map(_class_and_path, texts))
            if len(paths) < len(texts):
                raise CommandError(f"{option} is given twice for one problem: keep one, or write CLASS=FILE.")
            for name, path in paths.items():
                put(body, name, path)


def _until(text: str, as_of: object) -> str:
    if not _DAYS_AHEAD.fullmatch(text):
        return text
    try:
        return str((date.today() if as_of is None else date.fromisoformat(str(as_of))) + timedelta(int(text)))
    except (ValueError, OverflowError):
        raise CommandError(f'--until {text} counts from "as_of", and that gives no date: correct either.') from None


def _previous(text: str, has_service: bool) -> Any:
    if not _JOB_ID.fullmatch(text) or Path(text).exists():
        return read_json(Path(text))
    if not has_service:
        raise CommandError("--previous names a job, which only a service keeps: add --url, or give the result's file.")
    return {"job": text}


def _class_and_path(text: str) -> tuple[str | None, Path]:
    name, equals, path = text.partition("=")
    return (name, Path(path)) if equals else (None, Path(text))


def _read_fit(path: Path) -> dict[str, Any]:
    fit = read_json(path)
    fit = fit.get("result", fit) if isinstance(fit, dict) else None  # a job holds its result
    return fit if isinstance(fit, dict) else {}


def _put_fit(body: dict[str, Any], name: str | None, path: Path) -> None:
    fit, owner = _read_fit(path), _owner(body, name, "--fit")
    if (model := str(owner.get("model"))) in _LIFETIME_FIELDS:
        _put_lifetime(body, name, path)
        return
    if model not in _FITTED_FIELDS:
        raise CommandError(f"--fit is for the models {', '.join([*_LIFETIME_FIELDS, *_FITTED_FIELDS])}.")
    route, fields = _FITTED_FIELDS[model]
    if missing := [field for field in fields if field not in fit]:
        raise CommandError(f'{path} has no "{missing[0]}": give the result of {route}, as JSON.')
    if fit.get("hazard_ratios"):
        raise CommandError(f"The rates in {path} hold only where every covariate is 0: fit each class without any.")
    if isinstance(problem := owner.setdefault("problem", {}), dict):
        problem |= {field: fit[field] for field in fields if fit[field] != []}


def _put_lifetime(body: dict[str, Any], name: str | None, path: Path) -> None:
    fit = _read_fit(path)
    if not isinstance(fit.get("distribution"), dict):
        raise CommandError(f'{path} has no "distribution": give the result of {_FIT} or fit/rates, as JSON.')
    unit, wanted = fit.get("time_unit"), body.get("time_unit")
    if unit and wanted and unit != wanted:
        raise CommandError(
            f'{path} counts in {unit}s, and the request in {wanted}s: fit again with "time_unit": "{wanted}".'
        )
    owner = _owner(body, name, "--lifetime")
    if (field := _LIFETIME_FIELDS.get(str(owner.get("model")))) is None:
        whose = "the request" if name is None else f'the class "{name}"'
        raise CommandError(f'--lifetime needs the "model" of {whose} to be one of {", ".join(_LIFETIME_FIELDS)}.')
    if isinstance(problem := owner.setdefault("problem", {}), dict):
        problem[field] = fit["distribution"]
    if ratios := fit.get("hazard_ratios"):
        from schemas.planning.classes import WITHOUT_HAZARD

        if owner is body and isinstance(classes := body.get("classes"), dict):  # they would inherit another's ratios
            for each in classes.values():
                if (
                    isinstance(each, dict)
                    and each.get("hazard_ratios") is None
                    and each.get("model") not in WITHOUT_HAZARD
                ):
                    each["hazard_ratios"] = body.get("hazard_ratios") or {}
        owner["hazard_ratios"] = ratios


def _owner(body: dict[str, Any], name: str | None, option: str) -> dict[str, Any]:
    """The object that holds the `model` and `problem` of this class."""
    classes = body["classes"] if isinstance(body.get("classes"), dict) else {}
    if name is None and ("model" in body or not classes):
        return body
    if isinstance(owner := classes.get(name), dict):
        return owner
    fault = f"{option} names no class" if name is None else f'The request has no class "{name}"'
    cure = f"CLASS=FILE, with one of {', '.join(classes)}" if classes else "FILE alone"
    raise CommandError(f"{fault}: write {option} {cure}.")
