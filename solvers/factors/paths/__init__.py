"""Random paths of a system's drivers, and the chain and its payments along them."""

from thiele.solvers.factors.paths.chain import Chain as Chain
from thiele.solvers.factors.paths.draws import Draws as Draws
from thiele.solvers.factors.paths.draws import PlainDraws as PlainDraws
from thiele.solvers.factors.paths.draws import SobolDraws as SobolDraws
from thiele.solvers.factors.paths.flows import Flows as Flows
from thiele.solvers.factors.paths.noise import Noise as Noise
from thiele.solvers.factors.paths.times import step_times as step_times
from thiele.solvers.factors.paths.walk import Paths as Paths
