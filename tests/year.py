"""A year of a mixed programme, and a week of a full clinic. `make year` runs them."""

from collections import Counter

import pytest

from benchmarks.clinic import clinic
from tests.engine.planning.checks import on, roster
from tests.engine.planning.weeks import Plant, visits_by_id
from tests.service.exports.test_exports import events


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, {"notice": 7}), (2, {"capacity": {"per_day": 1}})])
def test_52_weeks_keep_the_limits_the_ids_and_the_calendar(seed, options):
    plant, calendar, totals = Plant(seed, options=options), {}, Counter()
    for week in range(52):
        asked, result = plant.request(), plant.plan()
        for event in events(asked, result):
            name, sequence = event.uid.value.removesuffix("@nextcheck"), int(event.sequence.value)
            if name not in calendar or sequence > calendar[name][0]:
                calendar[name] = sequence, str(event.dtstart.value), event.getChildValue("status")
        held = {name: day for name, (_, day, status) in calendar.items() if status != "CANCELLED"}
        planned = {name: visit["date"] for name, visit in visits_by_id(result).items()}
        assert held.keys() == planned.keys() | plant.made and planned.items() <= held.items()
        totals.update(result["totals"]["changes"])
        plant.live_a_week(week)
    assert totals["missed"] and totals["cancelled"] and len(plant.subjects) > plant.size and plant.closed
    assert totals["moved"] < totals["kept"] / 10


def test_two_no_shows_leave_a_full_clinic_as_it_was():
    asked = {**clinic(60), "capacity": {"per_day": 1}, "programme": "recall"}
    asked["subjects"][-1]["booked"] = [on(9)]
    first = roster(asked)
    assert visits_by_id(roster({**asked, "previous": first})) == visits_by_id(first)
    due = [index for index, plan in enumerate(first["plans"]) if (plan["next_due"] or "9") < on(7)]
    for index in due[2:]:
        asked["subjects"][index]["inspections"].append(first["plans"][index]["next_due"])
    again = roster({**asked, "as_of": on(7), "previous": first})
    pairs = list(enumerate(zip(first["plans"], again["plans"], strict=True)))
    assert [index for index, (old, new) in pairs if old["next_due"] != new["next_due"]] == due and len(due) > 2
    assert again["totals"]["changes"]["missed"] == 2 and again["totals"]["most_in_a_day"] == 1
    assert again["plans"][-1]["next_due"] == on(9)
