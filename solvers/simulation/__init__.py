"""A second, independent method: simulate the market and the policies."""

from thiele.solvers.simulation.hedges import simulate_hedge as simulate_hedge
from thiele.solvers.simulation.reserves import simulate_reserve as simulate_reserve
from thiele.solvers.simulation.risk.table import simulate_risk as simulate_risk
from thiele.solvers.verification import verified as verified
