"""Large batches of policies: solve little, share much, and use every core."""

from thiele.solvers.books.pooling import spread_pooled as spread_pooled
from thiele.solvers.books.spreading import spread as spread
from thiele.solvers.books.valuation import value as value
