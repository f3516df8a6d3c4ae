"""The method `simulation`: the drivers are simulated, and the chain is solved along each path."""

from thiele.solvers.factors.sampling.method import refusal as refusal
from thiele.solvers.factors.sampling.method import solve as solve
