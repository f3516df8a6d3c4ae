"""The filter's table: each hidden factor and hidden intensity, at each observation."""

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.errors import ModelError
from thiele.contracts.expressions.tree import Formula
from thiele.solvers.chain.mesh import INSTANT
from thiele.solvers.factors.system import Levels
from thiele.solvers.hidden.filters.belief import Belief, believed
from thiele.solvers.hidden.filters.model.setting import Setting
from thiele.solvers.hidden.filters.protocol import Filter
from thiele.solvers.results import Result

# In standard deviations of the law itself.
_DOUBTFUL = 0.05


def filter_table(contract: Contract, kind: str | None, seed: int) -> Result:
    hidden = [each for each in contract.market.factors if not each.observed]
    if not hidden:
        raise ModelError(contract.origin.says("there is nothing to filter; give a factor `observed: false`"))
    rows: list[tuple[float, str, float, float]] = []

    def watch(time: float, law: Filter, levels: Levels) -> None:
        setting, (nodes, weights) = law.setting, law.nodes()
        years = min(max(time, 0.0), setting.term - INSTANT) - setting.elapsed
        at_nodes = {**levels, **nodes}
        found = nodes | {name: setting.value(each, years, at_nodes) for name, each in _intensities(setting).items()}
        rows.extend((round(float(time), 12), name, *_estimate(values, weights)) for name, values in found.items())

    belief = believed(contract, hidden, False, kind, seed, watch)
    if contract.observations is None:
        watch(belief.setting.elapsed, belief.law, _today(belief.setting))
    columns = dict(zip(("time", "name", "mean", "std"), map(list, zip(*rows, strict=True)), strict=True))
    return Result(columns, belief.kind, *_doubts(belief))


def _intensities(setting: Setting) -> dict[str, Formula]:
    """Transitions that share a name and an intensity share a row. Those that share only the name add their states."""
    contract, found = setting.contract, {}
    risky = [contract.transitions[at] for at in setting.risky]
    for each in risky:
        is_alone = all(other.intensity.origin == each.intensity.origin for other in risky if other.name == each.name)
        states = "" if is_alone else f"/{contract.states[each.source]}->{contract.states[each.target]}"
        found[f"intensity/{each.name}{states}"] = each.intensity
    return found


def _today(setting: Setting) -> dict[str, Floats]:
    market = setting.contract.market
    starts = {each.name: each.spot for each in market.assets} | {each.name: each.start for each in market.factors}
    levels = {name: np.asarray(setting.tree(start).value) for name, start in starts.items()}
    for regimes in market.regimes:
        chances = np.array([setting.tree(each).value for each in regimes.probabilities])
        if np.count_nonzero(chances) > 1 and regimes.name in setting.observed:
            raise ModelError(regimes.origin.says("the filter needs today's regime; give that one the probability 1"))
        levels[regimes.name] = np.asarray(float(chances.argmax()))
    return levels


def _estimate(values: Floats, weights: Floats) -> tuple[float, float]:
    first = values.flat[weights.argmax() % values.size]
    shift = ((values - first) * weights).sum()
    return float(first + shift), float(np.sqrt(((values - first - shift) ** 2 * weights).sum()))


def _doubts(belief: Belief) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The warnings and the notes."""
    if belief.is_gaussian or belief.setting.contract.observations is None:
        return (), ()
    rough = belief.rougher()
    stds, rough_stds = (np.sqrt(np.diag(each.covariance)) for each in (belief, rough))
    errors = np.maximum(np.abs(belief.mean - rough.mean), np.abs(stds - rough_stds))
    said = [
        f"at the valuation, half the resolution moves the mean or std of `{name}` by {error:.2g}"
        for name, error in zip(belief.names, errors, strict=True)
    ]
    is_doubtful = errors > _DOUBTFUL * stds + 1e-3 * np.abs(belief.mean)
    warnings = tuple(each for each, doubtful in zip(said, is_doubtful, strict=True) if doubtful)
    return warnings, tuple(each for each in said if each not in warnings)
