"""The hedge when options on the asset are traded too."""

from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.market import Asset
from thiele.solvers import dispatch
from thiele.solvers.accuracy import require_accuracy
from thiele.solvers.chain.dates import per_policy
from thiele.solvers.commands.groups import estimated, groups_of
from thiele.solvers.commands.survey import Survey
from thiele.solvers.linked.instruments import as_contract, options_on
from thiele.solvers.projection import hedge_of, redundancy_notes
from thiele.solvers.spectral.groups import market_dynamics
from thiele.solvers.spectral.levels import DEFAULT_TOLERANCE
from thiele.solvers.spectral.option_risk import OptionProblem

_FINEST_BY_DEFAULT = 1e-7


@dataclass(frozen=True)
class Held:
    """Arrays run over the asset and then `options`, which are positions among the market's instruments."""

    options: list[int]
    units: Floats
    errors: Floats
    prices: Floats
    value_errors: Floats
    notes: list[str]
    warnings: list[str]


def hedge_with_options(
    contract: Contract, asset: Asset, survey: Survey, criterion: str, tolerance: float | None, method: str
) -> Held:
    """Covariances through the asset come from the pricer, and only what the asset leaves from the grid."""
    options, spot = options_on(asset, contract), float(per_policy(asset.spot, contract.policy)[0])
    priced = [
        dispatch.value(
            *as_contract(option, contract, survey.market), tolerance=tolerance, method=method, criterion=criterion
        )
        for option in options
    ]
    prices, loadings = np.array([(spot, spot), *(each.figures[:, 0, 0] for each in priced)]).T
    price_errors, loading_errors = np.array([(0.0, 0.0), *(each.errors[:, 0, 0] for each in priced)]).T
    dynamics = market_dynamics(contract, asset, survey.market, 0.0)
    own = dynamics.covariations(np.ones(1, dtype=complex), priced=criterion == "martingale")[:, 0].real
    variance = float(own @ dynamics.at_start.coefficients[:, 0])

    beyond, beyond_errors = np.zeros((2, len(prices), len(prices) + 1))
    notes, warnings = list[str](), [warning for each in priced for warning in each.warnings]
    if dynamics.laws and options and survey.samples:
        problems = [OptionProblem(group) for group in groups_of(contract, asset, survey, criterion == "martingale")]
        # Options that nearly stand in for each other magnify errors, so a loose tolerance saves no level here.
        is_tight = tolerance is not None and (tolerance < _FINEST_BY_DEFAULT or len(problems) > 1)
        found = estimated(problems, survey, tolerance if is_tight else None, notes, warnings)
        beyond[1:, 1:], beyond_errors[1:, 1:] = found.figures, found.errors
    through = np.outer(loadings, [*loadings, survey.total.figures[1]]) * (variance or 1.0)
    hedge = hedge_of(through + beyond, beyond_errors)

    # An error in a loading is made good by the asset alone.
    errors = hedge.errors.copy()
    slip = survey.total.errors[1] + np.abs(hedge.units) @ loading_errors
    errors += np.where(hedge.redundant, slip / np.maximum(np.abs(loadings), 1e-280) * (hedge.units != 0), 0.0)
    errors[0] += slip / spot
    if len(survey.samples) == 1:
        wanted = tolerance or DEFAULT_TOLERANCE
        exposure = np.array([np.abs(hedge.units * loadings).sum() + slip / wanted])
        warnings += require_accuracy(contract, errors * np.abs(loadings), exposure, wanted, is_default=not tolerance)
    names = [asset.name, *(option.name for option in options)]
    notes += redundancy_notes(names, hedge.redundant)
    positions = [contract.market.instruments.index(option) for option in options]
    value_errors = errors * np.abs(prices) + np.abs(hedge.units) * price_errors
    return Held(positions, hedge.units, errors, prices, value_errors, notes, warnings)
