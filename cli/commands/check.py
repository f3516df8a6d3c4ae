"""Validates specs without valuing them."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from thiele.cli.journal import Journal
from thiele.cli.options.groups import Date, Events, History, Output, Settings
from thiele.cli.options.sweeps import overrides_of
from thiele.cli.output.writers import open_writer
from thiele.contracts.errors import InputError, ModelError, ThieleError
from thiele.solvers import dispatch
from thiele.specs.loading import read_spec


def check(
    journal: Journal,
    specs: Annotated[list[Path], Argument(metavar="SPEC...", readable=False, help="One or more YAML files.")],
    *,
    set: Settings = None,
    date: Date = None,
    history: History = None,
    events: Events = None,
    output: Output,
) -> None:
    """Validate specs and their files, and name each one's method.

    \b
    Example:
      thiele check products/*.yaml
    """
    destination, overrides = output.destination(), overrides_of(set, journal)
    valid: list[tuple[str, str]] = []
    errors: list[ThieleError] = []
    for path in specs:
        try:
            spec = read_spec(path, overrides=overrides, date=date, history=history, events=events)
            journal.take(files=spec.contract.files, warnings=spec.contract.warnings, notes=spec.notes)
            valid.append((str(path), dispatch.check(spec.contract)))
            journal.used(valid[-1][1])
        except ThieleError as error:
            errors.append(error)
    destination.refuse_inputs(journal.files)
    # The good specs are listed beside the errors of the others, but a file is written only by a run that succeeds.
    if not errors or (valid and not destination.is_file):
        with open_writer(destination, journal.record) as writer:
            writer.write({"spec": [path for path, _ in valid], "method": [method for _, method in valid]})
    if errors:
        kind = InputError if any(isinstance(error, InputError) for error in errors) else ModelError
        raise kind(*dict.fromkeys(problem for error in errors for problem in error.problems))
