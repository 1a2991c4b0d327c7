"""Rates by age band, and life tables."""

import re
import statistics
from collections.abc import Sequence
from itertools import pairwise

from engine.core import Refusal
from schemas.fields import LARGEST
from schemas.fit.rate_tables import MEASURES
from service.imports.layouts import vocabulary as v
from service.imports.layouts.layout import Layout, PartialBody, RequestData, Upload, row_by_row
from service.imports.layouts.scales import scale_in_heading, scale_stated, suggests_scale
from service.imports.numbers import cell_values
from service.imports.options import FileOptions
from service.imports.table import Cell, Column, ImportedTable, quote
from service.imports.words import containing, has_word, normalize, only

_SCALE = "per k e x percent pct cent thousand thousands million millions s 000 1 5 10 100 1000 10000 100000"
_NOT_THE_VALUE = (
    "ci se sd lower upper lcl ucl error confidence adjusted standardised standardized asr cumulative ratio lifetime "
    "prevalence survival"
)
_TIME_BASES = {
    "year": "year years annual yearly",
    "month": "month months monthly",
    "week": "week weeks weekly",
    "day": "day days daily",
    "hour": "hour hours fpmh",
}
_SPAN = re.compile(r"(\d{1,2})[-_. ]?(?:years?|yrs?)(?![a-z])", re.IGNORECASE)
_HIGH_RATE = 0.1  # as the median of a table: beyond any disease in a whole population
_NO_AGE = ("unknown", "notstated", "unspecified", "notknown", "ageunknown", "agenotstated", "missing")
_DISAGREEMENT = 3  # a factor, beyond any rounding, between a rate and its events over its exposure


def _spelling(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading)


def _is_commutation(heading: str, header: Sequence[str], below: Sequence[Cell]) -> bool:
    """Whether this is an actuary's M(x), a sum of discounted deaths, and not the death rate m(x)."""
    spellings = set(map(_spelling, header))
    return _spelling(heading) == "Mx" and ({"Dx", "Nx"} <= spellings or "Cx" in spellings)


def _is_years_lived(heading: str, header: Sequence[str], below: Sequence[Cell]) -> bool:
    """Whether this is the years lived L(x). The survivors l(x), even if capitalised, begin at a power of ten."""
    values = cell_values(below[0]).values() if below else ()
    return _spelling(heading) == "Lx" and not any(re.fullmatch("10*", f"{value:.15g}") for value in values)


_COLUMNS = (
    Column(
        "age",
        "text",
        required=True,
        aliases=(
            "age band",
            "age group",
            "ages",
            "age from",
            "x",
            only(
                "age ages alter altersgruppe",
                also="band group grp class range interval category years exact x diagnosis death",
            ),
            only("age", "from start lower min", also="band group years"),
        ),
    ),
    Column("age_to", "number", aliases=(only("age", "to end upper max until", also="band group years"),)),
    Column(
        "rate",
        "number",
        aliases=(
            "mx",
            "nmx",
            "incidence",
            only("rate rates", also=f"{_SCALE} crude age specific annual person years year population"),
            containing(
                "rate rates incidence mortality hazard mx per inzidenz mortalitat sterberate",
                never="probability qx q risk improvement",
            ),
        ),
        never=_NOT_THE_VALUE,
        rules_out=_is_commutation,
        either=True,
        takes_percent=True,
    ),
    Column(
        "probability",
        "number",
        aliases=(
            "qx",
            "nqx",
            only("qx nqx q probability prob", also=f"{_SCALE} n death dying between ages and"),
            containing("qx nqx probability risk", never="surviving survive at relative by"),
        ),
        never=_NOT_THE_VALUE,
        either=True,
        takes_percent=True,
    ),
    Column(
        "survivors",
        "number",
        aliases=("lx", only("survivors surviving alive lives", also=f"{v.NUMBER} to age x")),
        rules_out=_is_years_lived,
        either=True,
    ),
    Column(
        "events",
        "number",
        aliases=(
            "cases",
            "deaths",
            only("events cases deaths failures count registrations", also=f"{v.NUMBER} n new observed"),
        ),
        never="per rate",
        either=True,
    ),
    Column(
        "exposure",
        "number",
        aliases=(
            "person years",
            only("person patient woman", "years time", also=f"{_SCALE} risk"),
            only("exposure pyrs pyears py population pop", also=f"{_SCALE} risk mid year"),
        ),
    ),
)


def _bands(table: ImportedTable, options: FileOptions, plan: PartialBody) -> RequestData:
    ageless = [row for row in table.all_rows if normalize(str(row.values.get("age"))) in _NO_AGE]
    table.skip(ageless, "its age is not known")
    measure = _measure(table)
    per = _per(table, measure, plan.get("per")) if measure in ("rate", "probability") else None
    if measure == "rate" and not _agrees_with_counts(table, per or plan.get("per") or 1):
        is_assumed = per is None and "per" not in plan
        table.warnings.append(
            f"{quote(table.headings['rate'])} does not agree with the events over the exposure, "
            + ("so those were used instead." if is_assumed else 'but was used: check "per".')
        )
        measure = "events" if is_assumed else measure
    if measure in ("rate", "probability"):
        _state_scale(table, measure, per or plan.get("per"))
    for name in (*MEASURES, "exposure"):
        if name != measure and (name, measure) != ("exposure", "events"):
            table.drop_column(name)
    # Every measure but the one used is absent, which needs no warning.
    table.columns = [column for column in table.columns if column.name in table.positions or column.name == "age_to"]
    if measure == "events":
        _scale_counts(table)
    else:
        _check_time_base(table, measure)
    if measure == "probability":
        _check_span(table)
    return row_by_row(table, per=per) if per else row_by_row(table)


def _measure(table: ImportedTable) -> str:
    """The most direct of those that every row gives. One named in `columns`, or by a known heading, comes first."""
    present = [name for name in MEASURES if name in table.positions]

    def preference(name: str) -> tuple[bool, ...]:
        needed = {name, "exposure"} if name == "events" else {name}
        has_gaps = not all(needed <= row.values.keys() for row in table.all_rows)
        return name not in table.mapped, has_gaps, name in table.partial_matches

    return min(present, key=preference)


def _per(table: ImportedTable, measure: str, given: object) -> float | None:
    """What the file says that the values are out of."""
    heading = table.heading_with_unit(measure)
    says, scale = f"the heading {quote(heading)} says", scale_in_heading(heading)
    if measure in table.percentages:
        says, scale = f"the percent signs under {quote(heading)} say", 100.0
    if scale is None and given is None and suggests_scale(heading):
        raise Refusal("/per", f'it is not clear what the values under {quote(heading)} are out of: say, as "per": 1000')
    if scale is None:
        first_cells = (cell for at in table.unread for cell in table.samples[at][:1] if isinstance(cell, str))
        found = {each for text in (*table.notes, *first_cells) if (each := scale_stated(text))}
        # A life table's title may speak of 100,000 births, which its qx are not out of.
        if found and given is None and (len(found) > 1 or measure != "rate" or normalize(heading) in ("mx", "nmx")):
            if all(row.values.get(measure, 0) <= 1 for row in table.all_rows):  # or "per" is asked for
                table.warnings.append(
                    f'The file mentions "per {max(found):,.0f}", but {quote(heading)} was read as out of 1: '
                    'if it is not, set "per".'
                )
        elif given is None and found:
            scale = found.pop()
        elif found and isinstance(given, int | float) and given not in found:
            table.warnings.append(f'The file mentions "per {max(found):,.0f}", but "per" was followed: check it.')
    if scale is not None and given is not None and given != scale:
        raise Refusal("/per", f"{says} that the values are per {scale:,.0f}: remove this, or correct the file")
    return scale


def _state_scale(table: ImportedTable, measure: str, per: object) -> None:
    if isinstance(used := per or 1, int | float) and 0 < used < LARGEST:
        table.conventions.append(f"{'rates' if measure == 'rate' else 'probabilities'} are per {used:,.12g}")
    values = [row.values[measure] for row in table.rows if measure in row.values]
    is_of_people = has_word(heading := table.headings[measure], "incidence inzidenz mortality crude death")
    is_banded = measure == "rate" and min(_widths(table), default=0) > 1
    if per is None and (is_of_people or is_banded) and values and statistics.median(values) > _HIGH_RATE:
        table.warnings.append(
            f"Nothing says what {quote(heading)} is out of, so it was read as out of 1, which is very high for such a "
            'table. Set "per" to what it is out of, such as 100000, or to 1.'
        )


def _agrees_with_counts(table: ImportedTable, per: object) -> bool:
    has_counts = {"events", "exposure"} <= table.positions.keys()
    if not has_counts or not isinstance(per, int | float) or not 0 < per < LARGEST:
        return True
    event_scale, exposure_scale = (
        scale_in_heading(table.heading_with_unit(name)) or 1 for name in ("events", "exposure")
    )
    scale = per * event_scale / exposure_scale
    numbers = ([row.values.get(name) for name in ("rate", "events", "exposure")] for row in table.rows)
    ratios = [rate * exposure / events / scale for rate, events, exposure in numbers if rate and events and exposure]
    return not ratios or 1 / _DISAGREEMENT < statistics.median(ratios) < _DISAGREEMENT


def _scale_counts(table: ImportedTable) -> None:
    for name in ("events", "exposure"):
        if scale := scale_in_heading(table.heading_with_unit(name)):
            table.conventions.append(f"{quote(table.headings[name])} counts in units of {scale:,.0f}")
            for row in table.all_rows:
                if name in row.values:
                    row.values[name] *= scale
    if has_word(heading := table.headings.get("exposure", ""), "population pop"):
        table.warnings.append(
            f"{quote(heading)} was read as the time at risk, which holds if the events are those of one year. "
            "If they cover several, multiply it by their number."
        )


def _check_time_base(table: ImportedTable, measure: str) -> None:
    own, ages = (
        {unit for unit, words in _TIME_BASES.items() if has_word(table.heading_with_unit(name), words)}
        for name in (measure, "age")
    )
    if own and own != (ages or {"year"}):
        heading = quote(table.headings[measure])
        table.warnings.append(f"{heading} was read as in the same unit of time as the ages. If not, convert it.")


def _widths(table: ImportedTable) -> set[int]:
    starts = sorted({int(age[0]) for row in table.rows if (age := re.match(r"\d{1,3}", str(row.values["age"])))})
    return {later - earlier for earlier, later in pairwise(starts)}


def _check_span(table: ImportedTable) -> None:
    """Warns if a heading such as "10-year risk" disagrees with the width of the age bands."""
    heading, widths = table.headings["probability"], _widths(table)
    stated = _SPAN.search(heading)
    span = int(stated[1]) if stated else 1 if has_word(heading, "annual yearly year") else None
    if span is not None and widths - {span}:
        advice = 'name it as "rate" in "columns"' if span == 1 else f"keep only rows that are {span} years apart"
        table.warnings.append(
            f"{quote(heading)} was read as the chance over a whole band of ages, up to the next row's. "
            f"If it is over {span} year{'s' * (span > 1)}, this result is wrong: {advice}."
        )


UPLOAD = Upload("bands", FileOptions, lambda plan: [Layout(_COLUMNS, _bands)])
