"""Solves a problem on the grid for a whole book, or for samples of it."""

from collections.abc import Sequence

from thiele.contracts.contract import Contract
from thiele.contracts.market import Asset
from thiele.solvers.accuracy import require_accuracy
from thiele.solvers.commands.survey import MOST_KINDS, Survey
from thiele.solvers.ode.reserves import Estimates
from thiele.solvers.spectral.groups import Group
from thiele.solvers.spectral.levels import DEFAULT_TOLERANCE, Problem, refined, sampled


def groups_of(contract: Contract, asset: Asset, survey: Survey, risk_is_priced: bool) -> list[Group]:
    return [Group(contract, asset, survey.market, *sample, risk_is_priced) for sample in survey.samples]


def estimated(
    problems: Sequence[Problem], survey: Survey, tolerance: float | None, notes: list[str], warnings: list[str]
) -> Estimates:
    """A sample is held to no tolerance but the user's own."""
    contract, is_whole = problems[0].group.contract, len(problems) == 1
    found = refined(problems[0], tolerance) if is_whole else sampled(problems, survey.book)
    if not is_whole:
        drawn = sum(len(problem.group.policies) for problem in problems)
        notes.append(
            f"the book has more than {MOST_KINDS} kinds of policy, so its covariances come from a sample of {drawn:,}; "
            "`error` holds one standard error, and --paths draws more"
        )
    wanted = tolerance or (DEFAULT_TOLERANCE if is_whole else 1.0)
    warnings += require_accuracy(contract, found.errors, found.scales, wanted, is_default=tolerance is None)
    return found
