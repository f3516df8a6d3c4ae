"""Contracts with hidden factors, and the histories that their filters are tested on."""

import tempfile
from pathlib import Path

import numpy as np
import yaml

from thiele.specs import load

STATES = ["alive", "dead"]


def model(x=None, asset=None, intensity="0.1 + 0.03 * x", rho=0.5, count=1, **more):
    """Linear and Gaussian, unless it is changed."""
    factors = {"x": {"start": 0.2, "start_std": 0.3, "drift": "-0.4 * x", "volatility": 0.6, "observed": False}}
    factors["x"] |= x or {}
    return {
        "version": 1,
        "policy": {"term": 40, "count": count},
        "states": STATES,
        "factors": factors | more.pop("factors", {}),
        "correlations": [{"between": ["S", "x"], "value": rho}, *more.pop("correlations", [])],
        "transitions": [{"from": "alive", "to": "dead", "intensity": intensity}],
        "payments": [{"name": "fund", "type": "maturity", "state": "alive", "amount": "S"}],
        "market": {
            "interest": more.pop("interest", {"force": 0.02}),
            "assets": {"S": {"spot": 1, "drift": "0.05 + 0.1 * x", "volatility": 0.2} | (asset or {})},
        },
    } | more


def rolled(spec, times=None, events=(), elapsed=None, **levels):
    """The contract after these observations. NaN is a gap, and an event is a time, a name and a size."""
    with tempfile.TemporaryDirectory() as folder:
        path, history, happenings = (Path(folder) / name for name in ("spec.yaml", "history.csv", "events.csv"))
        path.write_text(yaml.safe_dump(spec, sort_keys=False))
        if times is not None:
            rows = np.column_stack([times, *levels.values()]).tolist()
            lines = [",".join("" if np.isnan(cell) else repr(cell) for cell in row) for row in rows]
            history.write_text("\n".join([",".join(["time", *levels]), *lines]))
        happenings.write_text("\n".join(["time,name,size", *(",".join(map(str, each)) for each in events)]))
        return load(
            path,
            history=None if times is None else history,
            events=happenings if events else None,
            overrides={} if elapsed is None else {"policy.elapsed": elapsed},
        )


def walk(times, seed, volatility=0.2):
    """A Brownian motion from 0."""
    steps = np.random.default_rng(seed).standard_normal(len(times) - 1) * np.sqrt(np.diff(times))
    return volatility * np.append(0.0, steps.cumsum())
