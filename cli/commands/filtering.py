"""What the observations say of the hidden factors."""

from thiele import solvers
from thiele.cli.journal import Journal
from thiele.cli.options.groups import Filter, ObservedInputs, Output, Seed
from thiele.cli.runs import Run


def filter(journal: Journal, inputs: ObservedInputs, *, filter: Filter = None, seed: Seed = 0, output: Output) -> None:
    """Estimates of the hidden factors, at each observation.

    \b
    Example:
      thiele filter hidden-mood.yaml --history prices.csv --events events.csv
    """
    Run(journal, inputs, output).publish(lambda contract, _: solvers.filtered(contract, filter=filter, seed=seed))
