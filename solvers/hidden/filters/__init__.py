"""The law of the hidden factors, given the prices, factors and transitions that were seen."""

from thiele.solvers.hidden.filters.belief import Belief as Belief
from thiele.solvers.hidden.filters.belief import belief_of as belief_of
from thiele.solvers.hidden.filters.protocol import Filter as Filter
