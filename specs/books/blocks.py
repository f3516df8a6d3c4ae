"""A run of rows of a policy file, and the words in which their faults are told."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
import polars as pl

from thiele.contracts.arrays import Array, Ints
from thiele.contracts.errors import PolicyError
from thiele.contracts.expressions.tree import TIME
from thiele.contracts.policies import ELAPSED, TERM, Policies
from thiele.specs.books.cells import as_text
from thiele.specs.books.columns import ID
from thiele.specs.books.ids import id_faults, ids_of
from thiele.specs.books.inputs import Inputs
from thiele.specs.books.sheets import FAULT, LINE
from thiele.specs.files.cells.grid import letter, quoted


@dataclass
class Block:
    """`first` counts the rows before it. `faults` holds the reason for each row that is set aside, by position."""

    first: int
    cells: pl.DataFrame
    inputs: Inputs
    given: Mapping[str, Array] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.cells.height

    @cached_property
    def ids(self) -> pl.Series:
        position = self.inputs.columns.used.get(ID)
        if position is None:
            return pl.int_range(self.first + 1, self.first + len(self) + 1, eager=True)
        return ids_of(self.cells[str(position)])

    def read(self) -> None:
        """Turn the cells into inputs. This is left to the thread that works on the block."""
        self.given, self.faults = self.inputs.of(self.cells)
        columns, ragged = self.inputs.columns, self.cells[FAULT].is_not_null().arg_true()
        if ID in columns.used:
            self.faults |= id_faults(self.ids, columns.headers[columns.used[ID]])
        self.faults |= zip(ragged, self.cells[FAULT].gather(ragged), strict=True)

    def policies(self) -> Policies | None:
        """Those that are not set aside, if any; their rows are positions. Any that make no sense are set aside now."""
        while len(self.faults) < len(self):
            rows, given = np.arange(len(self)), self.given
            if self.faults:
                rows = np.delete(rows, list(self.faults))
                given = {name: column[rows] for name, column in given.items()}
            try:
                return self.inputs.columns.spec.contract.policies(given, rows)
            except PolicyError as error:
                self.set_aside(error)
        return None

    def set_aside(self, error: PolicyError) -> None:
        columns = self.inputs.columns
        involved = sorted({columns.used[target] for target in self._targets(error.inputs)})
        cells = [
            [
                f"{columns.headers[position]} is {quoted(cell)}"
                for cell in as_text(self.cells[str(position)].gather(error.rows))
            ]
            for position in involved
        ]
        # Where a column replaces an input, the line of the spec that it replaces is beside the point.
        replaced = [columns.spec.contract.inputs[name].origin.says("") for name in error.inputs & self.given.keys()]
        for row, reason, *shown in zip(error.rows.tolist(), error.reasons, *cells, strict=True):
            reason = reduce(str.removeprefix, replaced, reason)
            self.faults.setdefault(row, f"{', '.join(shown)}: {reason}" if shown else reason)

    def _targets(self, names: Iterable[str]) -> set[str]:
        """The keys of the columns from which these inputs come."""
        formulas, sources, found = self.inputs.columns.spec.contract.inputs, self.inputs.sources, set[str]()
        left = set(names) | ({TERM, ELAPSED} if TIME in names else set())
        for name in reversed(list(formulas)):
            if name in left and name in sources:
                found.update(sources[name])
            elif name in left:
                left |= formulas[name].names
        return found

    def place(self, position: int) -> str:
        """The start of a message about one policy."""
        origin, line, name = self.inputs.columns.origin, self.cells[LINE][position], self.ids[position]
        where = f"{origin.file}: row {line}" if origin.line is None else f"{origin.file}:{line}"
        return where if name in (None, "") else f"{where}: policy {str(name)[:70]}"

    def rejects(self, positions: Ints) -> pl.DataFrame:
        """The rows as they were written, with their lines and their faults. Every column must have been read."""
        rows, columns = self.cells[positions], dict[str, pl.Series]()
        for index, header in enumerate(self.inputs.columns.headers):
            columns[header if header and header not in columns else f"{header}_{letter(index)}"] = rows[str(index)]
        reasons = pl.Series([self.faults[each] for each in positions.tolist()], dtype=pl.String)
        return pl.DataFrame(columns | {"reject_line": rows[LINE], "reject_reason": reasons})
