"""The method `ode` where regimes are the only drivers: Thiele's equation on the joint chain of regime and state."""

from thiele.solvers.factors.regimes.reserves import is_slow as is_slow
from thiele.solvers.factors.regimes.reserves import refusal as refusal
from thiele.solvers.factors.regimes.reserves import solve as solve
from thiele.solvers.factors.regimes.reserves import surface as surface
from thiele.solvers.factors.regimes.risk import variances as variances
