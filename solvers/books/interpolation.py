"""Values many different policies from few solves, by polynomials over the inputs in which they differ."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from thiele.contracts.arrays import Array, Floats, Ints
from thiele.contracts.contract import Contract
from thiele.contracts.policies import Policies
from thiele.solvers.books.boundaries import Boundaries, boundaries_of
from thiele.solvers.books.boxes import box_of
from thiele.solvers.books.groups import groups_of, members_of, sample_of
from thiele.solvers.books.patches import Excess, Fit, Patch

# Figures, errors and least scales by kind, shape and policy; NaN for a policy that cannot be valued.
Solver = Callable[[Policies], Floats]

# An input with so few values is cheaper to take value by value than as an axis.
_FEW_VALUES = 6
_FEWEST_MEMBERS = 32
# So a failure to converge costs at most this share more than solving every policy.
_BUDGET = 0.5
_MOST_ROUNDS = 24


def interpolated(
    contract: Contract, policies: Policies, solve: Solver, excess: Excess
) -> Iterator[tuple[Ints, Floats]]:
    """The positions of some policies, and what `solve` would give for them. The errors may exceed the tolerance."""
    if len(policies) < _FEWEST_MEMBERS:
        return
    boundaries, sample = boundaries_of(contract, policies), sample_of(len(policies), 512)
    axes = [
        name
        for name in sorted(policies.varying - boundaries.rigid)
        if policies.values[name].dtype.kind == "f" and len(np.unique(policies.values[name][sample])) > _FEW_VALUES
    ]
    patches = _first_patches(policies, axes, boundaries) if axes else []
    for _ in range(_MOST_ROUNDS):
        patches = [patch for patch in patches if patch.is_worthwhile]
        if not patches:
            return
        nodes, firsts = _nodes(policies, axes, patches)
        is_smooth = _is_smooth(contract, nodes, firsts)
        sizes = np.diff([*firsts, len(nodes)])
        following = [
            half for index in np.flatnonzero(~is_smooth) for half in patches[index].halves(patches[index].cost / 4)
        ]
        if is_smooth.any():
            solved = np.split(solve(nodes.take(is_smooth.repeat(sizes))), np.cumsum(sizes[is_smooth])[:-1], axis=-1)
            for patch, found in zip((patches[index] for index in np.flatnonzero(is_smooth)), solved, strict=True):
                if not np.isfinite(found).all():
                    following += patch.halves(patch.cost)
                    continue
                fit = Fit(patch, found)
                successors = [each for each in fit.successors(excess) if each.is_worthwhile]
                following += successors
                if fit.is_sound and sum(len(each.box.members) for each in successors) < len(patch.box.members):
                    yield patch.box.members, fit.at(slice(None))
        patches = following


def _first_patches(policies: Policies, axes: Sequence[str], boundaries: Boundaries) -> list[Patch]:
    inputs = np.array([policies.values[name] for name in axes])
    sides = [level.sides() for level in boundaries.levels if level.divides()]
    keys: list[Array] = [np.nan_to_num(2 * each, nan=-1.0) for each in sides]
    keys += [np.where(np.isfinite(each), 0.0, each) for each in inputs if not np.isfinite(each).all()]
    keys += [policies.values[name] for name in sorted(policies.varying.difference(axes))]
    patches = []
    for members in members_of(groups_of(keys, len(policies))[0], _FEWEST_MEMBERS):
        if not any(np.isnan(each[members[0]]) for each in sides):
            box = box_of(members, inputs if len(members) == len(policies) else inputs[:, members], boundaries.levels)
            if len(box.members) >= _FEWEST_MEMBERS:
                patches.append(Patch.first(box, _BUDGET * len(box.members)))
    return patches


def _nodes(policies: Policies, axes: Sequence[str], patches: Sequence[Patch]) -> tuple[Policies, Ints]:
    """The nodes and then the probes of each patch, and where each patch starts among them."""
    models, inputs = [], []
    for patch in patches:
        nodes, probes = patch.nodes(), patch.box.members[patch.probes]
        models.append(np.concatenate([np.full(nodes.shape[1], probes[0]), probes]))
        inputs += [nodes, np.array([policies.values[name][probes] for name in axes])]
    firsts = np.cumsum([0, *map(len, models[:-1])])
    made = dict(zip(axes, np.concatenate(inputs, axis=1), strict=True))
    return policies.take(np.concatenate(models)).with_values(made), firsts


def _is_smooth(contract: Contract, nodes: Policies, firsts: Ints) -> Array:
    """Whether no boundary passes between the nodes and probes of each patch."""
    smooth = np.ones(len(firsts), dtype=bool)
    for level in boundaries_of(contract, nodes).levels:
        sides = level.sides()
        smooth &= np.minimum.reduceat(sides, firsts) == np.maximum.reduceat(sides, firsts)
    return smooth
