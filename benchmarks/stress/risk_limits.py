"""Random limits on a metric, and a scan for the first time that reaches one."""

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


def with_target(rng, body, metrics, scale):
    """The body with a target on one of `metrics(waits)`, by name, which mostly holds now and not later."""
    with np.errstate(divide="ignore"):  # a level that is read exactly has no spread at first
        values = metrics(np.array([0.0, scale * between(rng, 0.02, 20)]))
    metric = pick(rng, *values)
    now, later = values[metric].tolist()
    side = "at_most" if (later > now) == (rng.random() < 0.9) else "at_least"
    limit = later + (now - later) * rng.uniform(0.01, 0.5)
    if not metric.startswith("level"):  # nearer to 0 or 1, or to a constant value, the scan's own rounding would decide
        limit = min(max(limit, 1e-4), 1 - 1e-4)
    if abs(limit - now) < 1e-6 * abs(now):
        limit = 0.9 * now
    gap = {"max_gap": 1e3 * scale}  # "never" has no metrics by which to check the target
    return body | {"search": gap | body["search"] | {"target": {"metric": metric, side: limit}}}


def compared_waits(body, result, metrics, scale):
    """The waits from `start` by the result and by a scan of `metrics(waits)`, the longer first: neither may differ."""
    last, search = max(each["time"] for each in body["history"]), body["search"]
    start, target = body.get("start", last), search["target"]

    def is_missed(waits):
        values = metrics(waits)[target["metric"]]
        return (values > target.get("at_most", np.inf)) | (values < target.get("at_least", -np.inf))

    assert result["act_now"] == is_missed(np.zeros(1))[0]
    horizon = max(min(_HORIZON * scale, last + search.get("max_gap", np.inf) - start), 0.0)
    waits = np.append(0.0, horizon * np.geomspace(1e-12, 1, 400))
    for _ in range(7):
        is_over = np.append(is_missed(waits[:-1]), True)
        first = int(is_over.argmax())
        waits = np.linspace(waits[max(first - 1, 0)], waits[first], 20)
    time = result["policy"]["time"]
    own = _HORIZON * scale if time is None else min(time - start, _HORIZON * scale)
    if time is not None and own < _HORIZON * scale:
        assert abs(result["metrics"]["risk"] - metrics(np.array([own]))["risk"][0]) < 1e-6
    rounding = 1e-10 * start  # an age holds a very short wait to few digits
    return max(own, waits[-1]) + rounding, min(own, waits[-1]) + rounding
