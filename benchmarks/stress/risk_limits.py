"""Random limits on a risk, and a scan for the first time that reaches one."""

import numpy as np

from benchmarks.stress.draws import between, pick

_HORIZON = 1e5  # times the problem's scale; a later answer counts as never


def with_limits(rng, body, unit):
    """The body with a `search`, and perhaps a later `start`."""
    search = {"target": {"metric": "risk", "at_most": pick(rng, between(rng, 1e-3, 0.3), rng.uniform(0.01, 0.95))}}
    if rng.random() < 0.25:
        search["max_gap"] = unit * between(rng, 0.1, 30)
    later = {"start": body["history"][-1]["time"] + unit * between(rng, 0.01, 3)} if rng.random() < 0.4 else {}
    return {**body, **later, "search": search}


def compared_waits(body, result, risks, scale):
    """The waits from `start` by the result and by a scan of `risks(waits)`, the longer first: neither may differ."""
    last, search = max(each["time"] for each in body["history"]), body["search"]
    start, limit = body.get("start", last), search["target"]["at_most"]
    assert result["act_now"] == (risks(np.zeros(1))[0] > limit)
    horizon = max(min(_HORIZON * scale, last + search.get("max_gap", np.inf) - start), 0.0)
    waits = np.append(0.0, horizon * np.geomspace(1e-12, 1, 400))
    for _ in range(7):
        is_over = np.append(risks(waits[:-1]) > limit, True)
        first = int(is_over.argmax())
        waits = np.linspace(waits[max(first - 1, 0)], waits[first], 20)
    time = result["policy"]["time"]
    own = _HORIZON * scale if time is None else min(time - start, _HORIZON * scale)
    if time is not None and own < _HORIZON * scale:
        assert abs(result["metrics"]["risk"] - risks(np.array([own]))[0]) < 1e-6
    rounding = 1e-10 * start  # an age holds a very short wait to few digits
    return max(own, waits[-1]) + rounding, min(own, waits[-1]) + rounding
