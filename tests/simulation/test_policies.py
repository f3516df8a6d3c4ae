import numpy as np
import pytest
from scipy import linalg, stats
from simulated_contracts import sickness

from thiele.solvers import risk
from thiele.solvers.chain.horizon import model_of
from thiele.solvers.simulation.policies.cohorts import Cohorts
from thiele.solvers.simulation.policies.passages import passage_of
from thiele.solvers.simulation.policies.payments import Payments
from thiele.solvers.simulation.risk.unhedged import unhedged_variance


def passage_over(contract, nodes, **options):
    model = model_of(contract, contract.policy)
    payments = Payments(model, nodes, None)
    return passage_of(model, nodes, payments.streams([payments.undated(linked=False)]), **options)


@pytest.mark.parametrize(("onset", "recovery"), [(0.1, 0.5), (30, 5000)])
def test_moves_are_the_matrix_exponential(onset, recovery):
    generator = np.array([[-onset - 0.01, onset, 0.01], [recovery, -recovery - 0.01, 0.01], [0, 0, 0]])
    passage = passage_over(sickness(onset, recovery), np.array([0.0, 0.7]))
    assert passage.moves[0] == pytest.approx(linalg.expm(0.7 * generator), rel=1e-9)


def test_slices_converge_at_second_order():
    found = [
        passage_over(sickness(), np.array([0.0, 1.0]), slices=slices).means[0, 0, 0].sum() for slices in (4, 8, 16)
    ]
    assert (found[0] - found[1]) / (found[1] - found[2]) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("count", [1, 7, 10**9])
def test_counts_follow_the_binomial_law(count):
    nodes, cohorts = np.linspace(0, 2, 25), 20_000
    passage = passage_over(sickness(death=0.15), nodes)
    group = Cohorts(passage, np.repeat([[float(count)], [0], [0]], cohorts, axis=1), np.random.default_rng(3))
    for step in range(len(nodes) - 1):
        group.advance(step)
    law, dead = stats.binom(count, -np.expm1(-0.3)), group.counts[2]
    assert (group.counts.sum(axis=0) == count).all()
    assert group.counts.min() >= 0
    assert dead.mean() == pytest.approx(law.mean(), abs=4 * law.std() / np.sqrt(cohorts))
    assert dead.var() == pytest.approx(law.var(), rel=0.04)


@pytest.mark.parametrize("chain", [{}, {"onset": 4, "recovery": 300, "death": 1e-4}, {"onset": 1e-6, "death": 1e-7}])
def test_hattendorffs_sum_is_the_variance_of_simulated_policies(chain):
    contract = sickness(**chain)
    hattendorff = sum(row["variance"] for row in risk(contract).rows if row["source"].startswith("unsystematic/"))
    model = model_of(contract, contract.policy)
    variance, error = unhedged_variance(model, None, np.array([1.0, 0, 0]), 10_000, 0, priced=False)
    assert variance == pytest.approx(hattendorff, abs=4 * error)
    assert error < 0.02 * hattendorff
