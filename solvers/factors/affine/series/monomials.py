"""Polynomials in several variables up to a degree, as vectors of coefficients."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from thiele.contracts.arrays import Floats, Ints


@dataclass(frozen=True)
class Monomials:
    """`powers` is by monomial and variable, in order of degree: 1 comes first, and then each variable.

    `times` holds the matrices that multiply by 1 and by each variable, dropping what passes the degree, and `slopes`
    those that differentiate.
    """

    powers: Ints
    times: Floats
    slopes: Floats

    def __len__(self) -> int:
        return len(self.powers)

    def at(self, places: Floats) -> Floats:
        """By monomial and place, from the variables by place."""
        values = np.ones((len(self), places.shape[1]))
        raised, variables, lower = self.times[1:].swapaxes(0, 1).nonzero()
        for first in np.flatnonzero(np.diff(raised, prepend=0)).tolist():
            values[raised[first]] = values[lower[first]] * places[variables[first]]
        return values

    def product(self, affine: Floats, polynomial: Floats) -> Floats:
        """Entries and coefficients run along the first axes, and the others broadcast."""
        return np.asarray(np.einsum("e...,ep...->p...", affine, np.tensordot(self.times, polynomial, 1)))


@cache
def monomials(size: int, degree: int) -> Monomials:
    picks = [each for count in range(degree + 1) for each in combinations_with_replacement(range(size), count)]
    place = {pick: index for index, pick in enumerate(picks)}
    times, slopes = np.zeros((size + 1, len(picks), len(picks))), np.zeros((size, len(picks), len(picks)))
    times[0] = np.eye(len(picks))
    for pick, index in place.items():
        for variable in range(size if len(pick) < degree else 0):
            raised = place[tuple(sorted((*pick, variable)))]
            times[variable + 1, raised, index], slopes[variable, index, raised] = 1.0, pick.count(variable) + 1
    return Monomials(np.array([[pick.count(each) for each in range(size)] for pick in picks]), times, slopes)
