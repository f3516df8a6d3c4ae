"""`reserve --policies`: a row for each policy, or sums."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from thiele.cli.books.book import FileBook
from thiele.cli.books.sums import ordered, summed
from thiele.contracts.arrays import Floats
from thiele.contracts.errors import ModelError, Origin
from thiele.contracts.policies import COUNT, Policies
from thiele.solvers import books, dispatch, reserve
from thiele.solvers.commands.common import payment_names
from thiele.specs.books.blocks import Block
from thiele.specs.books.cells import as_text

_OWN_COLUMNS = ("reserve", "count", "error", "payment")


@dataclass(frozen=True)
class _Valued:
    frame: pl.DataFrame
    warnings: tuple[str, ...]


def reserve_frames(
    book: FileBook,
    *,
    total: bool = False,
    group_by: Sequence[str] = (),
    by_payment: bool = False,
    criterion: str = "local",
    filter: str | None = None,
    tolerance: float | None = None,
    method: str | None = None,
    verify: bool = False,
    paths: int | None = None,
    seed: int = 0,
) -> Iterator[pl.DataFrame]:
    contract, keys = book.file.spec.contract, _keys(book, group_by)
    value = partial(books.value, contract, tolerance=tolerance, method=method, paths=paths, seed=seed)
    if dispatch.has_hidden(contract):
        from thiele.solvers.hidden.valuation.rows import RowValuer

        if verify:
            raise ModelError("--verify: a policy file with a hidden factor cannot be verified; verify one policy")
        one = partial(reserve, filter=filter, tolerance=tolerance, method=method, paths=paths, seed=seed)
        rows = RowValuer(contract, one, criterion)
        value, solver = partial(rows.values), rows.method
    else:
        solver = dispatch.method_for(contract, method)
    book.journal.used(solver)
    names, sums = payment_names(contract)
    payments = names if by_payment else None
    check = None
    if verify:
        from thiele.cli.books.verification import Verification

        check = Verification(book, tolerance, solver, paths, seed)

    def work(block: Block, policies: Policies) -> _Valued:
        values = value(policies, by_payment=by_payment)
        figures, errors = (sums @ each[0] if by_payment else each[0] for each in (values.figures, values.errors))
        if check:
            check.sample(block, policies, figures.sum(axis=0), errors.sum(axis=0))
        if total or keys:
            return _Valued(summed(_rows(block, policies, figures, errors, payments, keys)), values.warnings)
        return _Valued(_rows(block, policies, figures, errors, payments, None), values.warnings)

    frames = _heeding_warnings(book, book.map_blocks(work, keys.values()))
    if total or keys:
        yield ordered(summed(pl.concat(frames)), list(keys))
    else:
        yield from frames
    if check:
        check.conclude()


def _keys(book: FileBook, group_by: Sequence[str]) -> dict[str, int]:
    """The name in the output, and the position in the file, of each column to group by."""
    columns, keys = book.file.columns, {}
    for name in group_by:
        is_mapped = name in columns.used and name not in columns.headers
        position = columns.used[name] if is_mapped else columns.position(name, Origin("--group-by"))
        keys[f"by_{name}" if name in _OWN_COLUMNS else name] = position
    return keys


def _heeding_warnings(book: FileBook, parts: Iterable[_Valued]) -> Iterator[pl.DataFrame]:
    for part in parts:
        for warning in part.warnings:
            book.journal.warn(warning)
        yield part.frame


def _rows(
    block: Block,
    policies: Policies,
    figures: Floats,
    errors: Floats,
    payments: Sequence[str] | None,
    keys: Mapping[str, int] | None,
) -> pl.DataFrame:
    """One for each policy and payment: to be printed or, with `keys`, to be summed."""
    counts = policies.values[COUNT]
    if not counts.ndim and counts % 1 == 0 and keys is None:
        counts = counts.astype(np.int64)  # far quicker to write
    labels = (
        {"policy_id": block.ids} if keys is None else {key: as_text(block.cells[str(at)]) for key, at in keys.items()}
    )
    if len(figures) != 1 or len(policies) < len(block):
        labels = {key: column.gather(policies.rows.repeat(len(figures))) for key, column in labels.items()}
    columns = {"reserve": figures * counts + 0.0, "count": np.broadcast_to(counts, figures.shape)}
    columns |= {"per_policy": figures + 0.0} if keys is None else {}
    columns |= {"error": errors * counts}
    frame = pl.DataFrame(labels | {name: pl.Series(column.T.reshape(-1)) for name, column in columns.items()})
    if payments is None:
        return frame
    which = np.tile(np.arange(len(payments)), len(policies))
    return frame.with_columns(pl.Series("payment", payments, dtype=pl.String).gather(which))
