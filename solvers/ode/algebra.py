"""Linear algebra on many small matrices. The last axis runs over time steps, and the two before it are a matrix."""

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.ode.rules import Rules

_LARGEST_SYSTEMS = 4_000_000  # entries at a time


def product(left: Floats, right: Floats) -> Floats:
    inner = left.shape[-2]
    if inner == 1:
        return left * right
    if inner <= 6:
        small: Floats = np.einsum("...ikm,...kjm->...ijm", left, right)
        return small
    left, right = (np.ascontiguousarray(np.moveaxis(each, -1, -3)) for each in (left, right))
    return np.moveaxis(left @ right, -3, -1)


def combine(weights: Floats, values: Floats) -> Floats:
    """Apply a matrix to the first axis."""
    return (weights @ values.reshape(len(values), -1)).reshape(len(weights), *values.shape[1:])


def run_back(carry: Floats, gain: Floats) -> Floats:
    """Solve x[k] = gain[k] + carry[k] x[k + 1], with 0 after the last step, by halving the steps."""
    steps = gain.shape[-1]
    if steps == 1:
        return gain
    pairs, inner = steps // 2, (steps - 1) // 2
    even, odd = carry[..., : 2 * pairs : 2], carry[..., 1::2]
    joined_carry, joined_gain = carry[..., ::2].copy(), gain[..., ::2].copy()
    joined_gain[..., :pairs] += product(even, gain[..., 1::2])
    joined_carry[..., :pairs] = product(even, odd)
    result = gain.copy()
    result[..., ::2] = run_back(joined_carry, joined_gain)
    result[..., 1 : 2 * inner : 2] += product(odd[..., :inner], result[..., 2::2])
    return result


def run_forward(carry: Floats, inflow: Floats) -> Floats:
    """Solve x[k] = inflow[k] + x[k - 1] carry[k - 1]."""
    mirrored = np.zeros_like(carry)
    mirrored[..., :-1] = carry[..., -2::-1].swapaxes(0, 1)
    return run_back(mirrored, inflow[..., ::-1].swapaxes(0, 1))[..., ::-1].swapaxes(0, 1)


def following(values: Floats) -> Floats:
    """Each step's successor."""
    shifted = np.zeros_like(values)
    shifted[..., :-1] = values[..., 1:]
    return shifted


def node_values(
    rules: Rules, generator: Floats, given: Floats, *, backward: bool = False, signed: bool = False
) -> Floats:
    """Solve X = given + the integral of X Q from the step's start, or of Q X to its end, at each node.

    `generator` is Q times the step's width. Mild steps are iterated, which is far quicker than factorising.
    Unless Q is `signed`, its diagonal bounds its size.
    """
    integral = rules.remaining if backward else rules.partial
    if signed:
        stiffness = np.abs(generator).sum(axis=2).max(axis=(0, 1))
    else:
        stiffness = np.abs(np.einsum("siim->sim", generator)).max(axis=(0, 1)) * min(generator.shape[1], 2)
    if backward:
        generator, given = generator.swapaxes(1, 2), given.swapaxes(1, 2)
    given = np.broadcast_to(given, (len(generator), *given.shape[1:-1], generator.shape[-1]))
    if stiffness.max() <= (0.05 if len(stiffness) > 256 else 1.5):
        values = _iterate(integral, generator, given, stiffness.max())
    else:
        values = np.empty(given.shape)
        for least, most in ((-1.0, 0.05), (0.05, 1.5)):
            if (some := (stiffness > least) & (stiffness <= most)).any():
                # Indexing by a mask would put the steps outermost in memory, which slows the products tenfold.
                picked = np.compress(some, generator, axis=-1), np.compress(some, given, axis=-1)
                values[..., some] = _iterate(integral, *picked, stiffness[some].max())
        stiff = np.flatnonzero(stiffness > 1.5)
        batch = max(1, _LARGEST_SYSTEMS // (len(generator) * generator.shape[1]) ** 2)
        for first in range(0, len(stiff), batch):
            steps = stiff[first : first + batch]
            for part in rules.parts:
                parts = integral[part, part], generator[part][..., steps], given[part][..., steps]
                values[part, ..., steps] = _factorise(*parts, balance=backward)
    return values.swapaxes(1, 2) if backward else values


def _iterate(integral: Floats, generator: Floats, given: Floats, stiffness: float) -> Floats:
    # The k-th correction shrinks as in the exponential series until k passes the rule's order.
    slowest = max(2.4, float(np.count_nonzero(integral[-1])))
    values, left, rounds = given, 1.0, 0
    while left > 1e-16:
        rounds += 1
        left *= stiffness / min(rounds, slowest)
        values = combine(integral, product(values, generator))
        values += given
    return values


def _factorise(integral: Floats, generator: Floats, given: Floats, *, balance: bool) -> Floats:
    """Each node's intensities stay in a block of their own, so that a huge one swamps no other node's."""
    nodes, states, _, steps = generator.shape
    inverse = np.linalg.inv(integral).astype(float)
    system = np.tile(np.kron(inverse, np.eye(states)), (steps, 1, 1))
    for node in range(nodes):
        block = slice(node * states, (node + 1) * states)
        system[:, block, block] -= generator[node].T
    right = combine(inverse, given).transpose(3, 0, 2, 1).reshape(steps, nodes * states, -1)
    if balance:
        size = np.abs(system).max(axis=2, keepdims=True)
        system, right = system / size, right / size
    return np.linalg.solve(system, right).reshape(steps, nodes, states, -1).transpose(1, 3, 2, 0)
