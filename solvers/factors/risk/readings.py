"""A system's reserves along paths, and how far they can be trusted."""

from functools import cached_property

from thiele.solvers.factors.choice import method_for, method_named
from thiele.solvers.factors.protocol import Surface
from thiele.solvers.factors.system import System

# The share of a variance that each method's reserves and slopes may leave wrong, beyond what a rough one shows.
ACCURACIES = {"ode": 1e-5, "affine": 1e-5, "grid": 1e-3, "simulation": 5e-3}


class Reading:
    """A surface is read forward in time, so each walk needs a reading of its own.

    A `rough` regression is independent of the usual one, and shows its error.
    """

    def __init__(self, system: System, forced: str | None = None, *, rough: bool = False) -> None:
        self.system, self.method, self._rough = system, method_for(system, forced), rough
        self.drivers = {*system.names, *(each.name for each in system.regimes)}

    @cached_property
    def surface(self) -> Surface:
        if self.method != "simulation":
            return method_named(self.method).surface(self.system)
        from thiele.solvers.factors.regression import surface

        return surface(self.system, rough=self._rough)
