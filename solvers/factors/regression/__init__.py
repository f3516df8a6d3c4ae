"""Later reserves by least squares on simulated paths, where no other method fits."""

from thiele.solvers.factors.regression.fitting import surface as surface
