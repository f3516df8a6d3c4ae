"""The hedge, and the risk that it leaves."""

from dataclasses import asdict

from thiele import solvers
from thiele.cli.journal import Journal
from thiele.cli.options.groups import (
    Criterion,
    Inputs,
    Method,
    Output,
    Portfolio,
    Sampling,
    Times,
    Tolerance,
    Verify,
    Wealth,
)
from thiele.cli.options.values import times
from thiele.cli.runs import Run
from thiele.contracts.errors import InputError


def hedge(
    journal: Journal,
    inputs: Inputs,
    *,
    criterion: Criterion = "local",
    wealth: Wealth = None,
    output: Output,
    tolerance: Tolerance = None,
    method: Method = None,
    verify: Verify = False,
    sampling: Sampling,
    portfolio: Portfolio,
) -> None:
    """What to hold now, for all the policies.

    \b
    Example:
      thiele hedge unit-linked.yaml --set policy.count=1000
    """
    run = Run(journal, inputs, output, portfolio)
    run.publish(
        lambda contract, book: solvers.hedge(
            contract,
            criterion=criterion,
            wealth=wealth,
            tolerance=tolerance,
            method=method,
            verify=verify,
            book=book,
            **asdict(sampling),
        )
    )
    run.warn_if_not_sampled(sampling, verify)


def risk(
    journal: Journal,
    inputs: Inputs,
    *,
    criterion: Criterion = "local",
    wealth: Wealth = None,
    at: Times = None,
    output: Output,
    tolerance: Tolerance = None,
    method: Method = None,
    verify: Verify = False,
    sampling: Sampling,
    portfolio: Portfolio,
) -> None:
    """The variance before and after hedging, by source.

    \b
    Example:
      thiele risk unit-linked.yaml --sweep policy.count=1,100,10000
    """
    if wealth is not None and criterion != "mean-variance":
        raise InputError(f"--wealth does not change the risk of the {criterion} hedge; add --criterion mean-variance")
    when = times(at)
    run = Run(journal, inputs, output, portfolio)
    run.publish(
        lambda contract, book: solvers.risk(
            contract,
            criterion=criterion,
            wealth=wealth,
            at=when,
            tolerance=tolerance,
            method=method,
            verify=verify,
            book=book,
            **asdict(sampling),
        )
    )
    run.warn_if_not_sampled(sampling, verify)
