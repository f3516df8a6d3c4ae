"""The table of risk: that under full information, and what not seeing the hidden factors adds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.errors import ModelError
from thiele.solvers.accuracy import require_accuracy
from thiele.solvers.backtest.outcome import require_whole_policies
from thiele.solvers.commands.sources import with_times
from thiele.solvers.factors.protocol import Request
from thiele.solvers.factors.risk.amounts import due_amounts
from thiele.solvers.factors.risk.estimation import DEFAULT_TOLERANCE, scales_of
from thiele.solvers.factors.risk.question import Risk, risk_of
from thiele.solvers.factors.risk.readings import ACCURACIES
from thiele.solvers.hidden.filters import belief_of
from thiele.solvers.hidden.risk.coverage import require_covered
from thiele.solvers.hidden.risk.hedges import Hedges
from thiele.solvers.hidden.risk.information import information_cost
from thiele.solvers.hidden.risk.setting import FullInformation, centred, quadrature_of
from thiele.solvers.results import Result

_INFORMATION = "information"
_NO_MOVE = 1e-8
# A part this small beside the unhedged variance is shown as 0.
_ROUNDING = 1e-15


def question_of(
    contract: Contract, request: Request, *, priced: bool, forced: str | None = None, kind: str | None = None
) -> FullInformation:
    belief = belief_of(contract, priced=priced, kind=kind, seed=request.seed)
    seen = centred(contract, belief)
    return FullInformation(seen, ["local"], [0.0], priced, request, forced, hiding=contract, belief=belief)


def can_hedge(question: FullInformation) -> bool:
    market = question.own[0]
    return bool(market.system.assets and question.contract.payments and market.end > _NO_MOVE)


def hidden_risk(
    contract: Contract,
    criterion: str,
    request: Request,
    forced: str | None,
    kind: str | None,
    at: Sequence[float] | None,
) -> Result:
    require_covered(contract, "the risk", priced=criterion == "martingale")
    for factor in (each for each in contract.market.factors if each.name == _INFORMATION):
        raise ModelError(factor.start.origin.says(f"`systematic/{_INFORMATION}` is a row already; rename this factor"))
    question = question_of(contract, request, priced=criterion == "martingale", forced=forced, kind=kind)
    if can_hedge(question):
        require_whole_policies(contract)
    full, seen = full_information(question), question.sources
    sources = replace(seen, factors=[*seen.factors, _INFORMATION])
    found, notes = np.zeros((2, 1, 1, len(sources.rows))), full.notes
    found[..., [list(sources.rows).index(row) for row in seen.rows]] = full.figures, full.errors
    if can_hedge(question):
        allowed = (request.tolerance or DEFAULT_TOLERANCE) * float(full.figures[0, 0, 1]) / 10
        added, error, paths = information_cost(Hedges(question, [criterion], kind), allowed)
        error += ACCURACIES[full.method] * abs(added)
        found[:, 0, 0] += np.outer([added, error], sources.sums[2 + len(sources.factors)])
        notes = [*notes, f"`systematic/{_INFORMATION}` comes from {paths:,} paths, each with a filter of its own"]
        if added < -error - _ROUNDING * full.figures[0, 0, 0]:
            notes.append(
                "it is negative: with a risk premium, `local` does not minimise the variance of the whole cost"
            )
    (figures, errors), warnings = found, full.warnings
    is_rounding = np.abs(figures) < _ROUNDING * figures[..., :1]
    figures, errors = np.where(is_rounding, 0.0, figures), errors + is_rounding * np.abs(figures)
    if request.tolerance or not request.paths:
        wanted, is_default = request.tolerance or DEFAULT_TOLERANCE, not request.tolerance
        # The added row is noisy beside its own size, so by default it is held to the accuracy of the residual.
        scales = np.maximum(scales_of(figures), figures[..., 1:2] * is_default)
        warnings = warnings + require_accuracy(contract, errors, scales, wanted, is_default=is_default)
    rows = [0] * len(at or [0])
    columns = with_times(contract, sources.table(figures[rows, 0], errors[rows, 0]), at, None)
    return Result(columns, full.method, tuple(dict.fromkeys(warnings)), tuple(notes))


def full_information(question: FullInformation) -> Risk:
    """With the variance of the reserve over today's belief, which is what being shown the factors would settle."""
    found = risk_of(question, None)
    if question.own[0].end <= _NO_MOVE or not question.contract.payments:
        return found
    opening, rough = _opening(question, rough=False), _opening(question, rough=True)
    errors = np.abs(opening - rough) + 3 * ACCURACIES[found.method] * np.abs(opening)
    return replace(found, figures=found.figures + opening, errors=found.errors + errors)


def _opening(question: FullInformation, *, rough: bool) -> Floats:
    """By row. Each factor's share is its covariance with the part of the reserve that is linear in them all."""
    (market, holding), sources, belief = question.own, question.sources, question.belief
    (hidden, weights), member = quadrature_of(belief.rougher() if rough else belief), question.members[rough]
    found = np.zeros(len(sources.sums))
    if len(weights) > 1:
        levels = {name: np.full(len(weights), level) for name, level in market.system.today.items()} | hidden
        due = due_amounts(holding.system, 0.0, levels)
        readings = member.means, member.reserves
        totals = np.array(
            [holding.counts[0] @ (due + each.surface.at(0.0, levels, slopes=False)[0]) for each in readings]
        )
        rows = np.concatenate([totals, list(hidden.values())])
        gaps = (rows - (rows @ weights)[:, None]) * np.sqrt(weights)
        found[0], variance = (gaps[:2] ** 2).sum(axis=1)
        parts = np.linalg.lstsq(gaps[2:].T, gaps[1], rcond=None)[0] * (gaps[2:] @ gaps[1]) + 1e-12 * variance + 1e-300
        found[[3 + list(sources.factors).index(name) for name in hidden]] = variance * parts / parts.sum()
    return found @ sources.sums
