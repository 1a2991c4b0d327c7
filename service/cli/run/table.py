"""Any result as text for a person to read."""

from collections.abc import Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from service.results.stored import leaves
from service.text import one_line

_MAX_ROWS = 50
_MAX_COLUMNS = 7
_FOR_THE_NEXT_RUN = ("run", "record")


def print_result(result: dict[str, Any], with_warnings: bool) -> None:
    """Prints the result as tables, and then its warnings."""
    console = Console(markup=False, emoji=False, highlight=False)
    sections = {name: value for name, value in result.items() if name not in _FOR_THE_NEXT_RUN}
    if isinstance(totals := sections.get("totals"), dict) and "by_class" in totals:
        sections |= {"totals": {name: totals[name] for name in totals if name != "by_class"}}
        sections |= {"classes": totals["by_class"]} if totals["by_class"] else {}
    warnings = sections.pop("warnings", [])
    if sections.get("read", ...) is None:
        del sections["read"]
    tables = list(_comparison(sections))
    single = {name: value for name, value in sections.items() if not isinstance(value, dict) and not _is_rows(value)}
    for name, value in sections.items():
        if isinstance(value, dict) and value:
            tables.append(_side_by_side(name, {"": value}))
        elif _is_rows(value):
            tables.append(_rows(name, value))
    if single:
        tables.append(_side_by_side("summary", {"": single}))
    for table in tables:
        console.print(table)
    for warning in warnings if with_warnings else ():
        console.print(Text(f"Warning: {_text(warning)}", style="yellow"))


def _comparison(sections: dict[str, Any]) -> Iterator[Table]:
    """Takes out the sections that read best side by side: an optimum and its baselines, or means and their errors."""
    if "baselines" in sections and "policy" in sections:
        best = {"policy": sections.pop("policy"), "metrics": sections.pop("metrics")}
        alternatives = {"best": best, **sections.pop("baselines")}
        for part in ("policy", "metrics"):
            yield _side_by_side(part, {name: each[part] for name, each in alternatives.items()})
    elif "standard_errors" in sections:
        estimates = {"mean": sections.pop("metrics"), "standard error": sections.pop("standard_errors")}
        yield _side_by_side("metrics", estimates)


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    for heading in headings:
        table.add_column(_text(heading), overflow="fold")
    return table


def _side_by_side(title: str, alternatives: dict[str, dict[str, Any]]) -> Table:
    columns = [dict(leaves(_by_name(each))) for each in alternatives.values()]
    table = _table(title, *alternatives)
    for name in dict.fromkeys(name for column in columns for name in column):
        table.add_row(_text(name), *(_text(column.get(name)) for column in columns))
    return table


def _by_name(section: dict[str, Any]) -> dict[str, Any]:
    """A safety function's subsystems get rows of their own."""
    if not _is_rows(parts := section.get("subsystems")):
        return section
    named = {each["name"]: {name: value for name, value in each.items() if name != "name"} for each in parts or ()}
    return section | {"subsystems": named}


def _is_rows(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)


def _rows(title: str, rows: list[dict[str, Any]]) -> Table:
    shown = [dict(leaves(_brief(row))) for row in rows[:_MAX_ROWS]]
    names = list(dict.fromkeys(name for row in shown for name in row))
    columns = [name for name in names if any(row.get(name) not in (None, []) for row in shown)][:_MAX_COLUMNS]
    table = _table(*(name.rpartition(".")[2] for name in columns))
    table.title = title
    for row in shown:
        table.add_row(*(_text(row.get(name)) for name in columns))
    if len(rows) > _MAX_ROWS or len(names) > _MAX_COLUMNS:
        table.caption = f"{len(shown)} of {len(rows)}, in brief: --format csv or json gives all"
    return table


def _brief(row: dict[str, Any]) -> dict[str, Any]:
    """A batch's item is shown by its error or metrics, a roster's plan by its next visit, a fit by its parameters."""
    if "family" in row:
        fitted = {name: value for name, value in (row["distribution"] or {}).items() if name != "type"}
        parameters = _text(fitted) if fitted else None
        return {"family": row["family"], "aic": row["aic"], "parameters": parameters, "error": row.get("error")}
    if "next_due" in row:
        first = row["visits"][0] if row["visits"] else {}
        window = {name: first.get(name) for name in ("test" if "test" in first else "earliest", "latest")}
        counts = {"visits": len(row["visits"]), "warnings": len(row["warnings"]) or None}
        return {"subject": row["subject"], "status": row.get("status"), "next_due": row["next_due"], **window, **counts}
    if "revision" in row:  # a visit
        left_out = ("id", "revision", *["kind", "time"] * ("test" in row))
        return {name: value for name, value in row.items() if name not in left_out}
    if "planned" in row:  # a class
        value = row["metrics"].get(row["objective"])
        return {**{name: each for name, each in row.items() if name != "metrics"}, "total": value}
    if "record" in row:
        return {"subject": row["subject"], "visits": len(row["visits"])}
    if not {"status", "result", "error"} <= row.keys():
        return row
    result = row["result"] or {}
    error = row["error"] and row["error"]["detail"]
    return {"id": row["id"], "status": row["status"], "error": error, "result": result.get("metrics", result)}


def _text(value: object) -> str:
    if isinstance(value, list):
        between = "\n" if any(isinstance(each, list | dict) for each in value) else ", "
        return between.join(map(_text, value)) or "none"
    if isinstance(value, dict):
        return ", ".join(f"{_text(name)} {_text(each)}" for name, each in value.items())
    if value is None or isinstance(value, bool):
        return {None: "–", True: "yes", False: "no"}[value]
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return one_line(text)
