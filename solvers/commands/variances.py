"""A book's variances: by Hattendorff's sum where no payment is linked, and otherwise on the grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.market import Asset
from thiele.contracts.policies import COUNT, Book, Policies
from thiele.solvers import dispatch
from thiele.solvers.accuracy import require_accuracy
from thiele.solvers.chain.horizon import Moment, in_batches
from thiele.solvers.chain.model import Model
from thiele.solvers.commands.common import Valuer, for_distinct
from thiele.solvers.ode.variance import Weight, transition_names, variances

if TYPE_CHECKING:
    from thiele.solvers.commands.survey import Survey

_MOVES = slice(3, -1)


@dataclass(frozen=True)
class Question:
    """`is_priced` takes the variances under the pricing measure, and `is_rough` stops at the first error estimate."""

    criterion: str
    at: Sequence[float]
    is_priced: bool
    tolerance: float | None
    paths: int | None
    seed: int
    is_rough: bool = False


@dataclass(frozen=True)
class Variances:
    """One row a time. The columns are: unhedged, diffusion, jumps, each transition name, and the starting wealth."""

    figures: Floats
    errors: Floats
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def variances_of(contract: Contract, book: Book, question: Question, wealth: float | None) -> Variances:
    found = Variances(*np.zeros((2, len(question.at), 4 + len(transition_names(contract)))))
    asset, weight = dispatch.linked_asset(contract), None
    is_mean_variance = question.criterion == "mean-variance"
    if asset is not None or is_mean_variance:
        from thiele.solvers.commands.feedback import Feedback
        from thiele.solvers.commands.survey import survey

        # The reserve only sizes the policies, unless it is set against a wealth.
        tolerance = None if wealth is not None else float(np.clip(question.tolerance or 1, 1e-6, 1e-4))
        criterion = "local" if question.criterion == "delta" else question.criterion
        valuer = Valuer(contract, tolerance, dispatch.method_for(contract), criterion, strict=wealth is not None)
        surveyed = survey(valuer, book, question.paths, question.seed)
        found.warnings.extend(surveyed.total.warnings)
        if is_mean_variance and (feedback := Feedback(contract, surveyed.market, surveyed.end)):
            weight = feedback.weight
        if is_mean_variance and wealth is not None:
            kept = (weight(np.zeros(1))[0] if weight else 1.0) * (np.array(question.at) == 0)
            gap, error = abs(surveyed.total.figures[0] - wealth), surveyed.total.errors[0]
            found.figures[:, -1], found.errors[:, -1] = kept * gap**2, kept * error * (2 * gap + error)
    if asset is not None:
        _add_linked(found, contract, asset, surveyed, question, weight)
    else:
        _add_unlinked(found, contract, book, question, weight)
    np.maximum(found.figures, 0.0, out=found.figures)
    return found


def _add_linked(
    found: Variances, contract: Contract, asset: Asset, survey: "Survey", question: Question, weight: Weight | None
) -> None:
    from thiele.solvers.commands.groups import estimated, groups_of
    from thiele.solvers.spectral.risk import RiskProblem

    groups = [group for group in groups_of(contract, asset, survey, question.is_priced) if group.end > 1e-8]
    if problems := [RiskProblem(group, question.criterion, question.at, weight) for group in groups]:
        if question.is_rough:
            found.figures[:, :-1] = problems[0].solve(1)
            return
        solved = estimated(problems, survey, question.tolerance, found.notes, found.warnings)
        found.figures[:, :-1], found.errors[:, :-1] = solved.figures, solved.errors


def _add_unlinked(found: Variances, contract: Contract, book: Book, question: Question, weight: Weight | None) -> None:
    tolerance = dispatch.tolerance_for("ode", question.tolerance)
    for each in (None, weight) if weight else (None,):
        work = partial(_of_piece, contract, tolerance, question.at, each)
        parts = (part for block in book.map(partial(for_distinct, work, contract)) for part in block)
        figures, errors, scales = sum(parts, np.zeros((3, *found.figures[:, _MOVES].shape)))
        found.warnings.extend(require_accuracy(contract, errors, scales, tolerance, is_default=not question.tolerance))
        found.figures[:, _MOVES], found.errors[:, _MOVES] = figures, errors
        if each is None:
            found.figures[:, 0], found.errors[:, 0] = figures.sum(axis=1), errors.sum(axis=1)


def _of_piece(
    contract: Contract, tolerance: float, at: Sequence[float], weight: Weight | None, piece: Policies
) -> Floats:
    def work(model: Model) -> Floats:
        each = variances(model, tolerance, at, weight)
        return np.asarray((np.array([each.figures, each.errors, each.scales]) * model.policies.column(COUNT)).sum(-1))

    return np.asarray(np.sum(list(in_batches(work, contract, piece, 0.0, tolerance, Moment(2))), axis=0))
