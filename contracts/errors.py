"""What can go wrong, and where in the user's files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Ints


@dataclass(frozen=True)
class Origin:
    """Where something was written: a file (or an option such as `--set`), a line and a key."""

    file: str
    line: int | None = None
    key: str = ""

    def says(self, message: str) -> str:
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{place}: {self.key}: {message}" if self.key else f"{place}: {message}"


class ThieleError(Exception):
    """One or more problems, each a complete message for the user."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class InputError(ThieleError):
    """A spec, a data file or an option is wrong."""


class ModelError(ThieleError):
    """The model has no answer, no method fits it, or the accuracy was not reached."""


class PolicyError(InputError):
    """Some policies of a batch cannot be valued; the others may be fine.

    `rows` holds their `Policies.rows`, `reasons` one message for each, and `inputs` the names that the fault involves.
    """

    def __init__(self, rows: Ints, reasons: Sequence[str], inputs: frozenset[str] = frozenset()) -> None:
        super().__init__(reasons[0])
        self.rows, self.reasons, self.inputs = rows, reasons, inputs

    @classmethod
    def joined(cls, faults: Sequence["PolicyError"]) -> "PolicyError":
        rows, inputs = np.concatenate([each.rows for each in faults]), {name for each in faults for name in each.inputs}
        return cls(rows, [reason for each in faults for reason in each.reasons], frozenset(inputs))

    def __reduce__(self) -> tuple[type["PolicyError"], tuple[Ints, Sequence[str], frozenset[str]]]:
        return PolicyError, (self.rows, self.reasons, self.inputs)
