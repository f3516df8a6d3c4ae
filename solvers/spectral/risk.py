"""The risk of a group of policies: covariance rates, averaged over the price and summed over time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers import dispatch
from thiele.solvers.chain.mesh import INSTANT
from thiele.solvers.linked.dynamics import Rates
from thiele.solvers.ode.variance import transition_names
from thiele.solvers.spectral.covariances import Covariances
from thiele.solvers.spectral.groups import Group
from thiele.solvers.spectral.members import Member
from thiele.solvers.spectral.surface import Surface
from thiele.solvers.spectral.timing import Timing, timing_of

# The rows of a result; one for each transition name follows.
UNHEDGED, DIFFUSION, JUMPS, TRANSITIONS = range(4)


def option_noise(level: int) -> float:
    """The share of its own variance below which an option is taken to add nothing."""
    return max(10.0 ** (-8 - level), 1e-11)


@dataclass(frozen=True)
class RiskProblem:
    """The risk is summed from each time of `at`. `weight` discounts the hedged risk that arises at each time."""

    group: Group
    criterion: str
    at: Sequence[float]
    weight: Callable[[Floats], Floats] | None = None

    @cached_property
    def _timing(self) -> Timing:
        return timing_of(self.group.models, self.group.options, self.group.asset.name, self.at)

    @cached_property
    def _least_scale(self) -> float:
        """For a contract without risk: a standard deviation of a ten-thousandth of each policy's gross payments.

        An option that is worth nothing still leaves rounding on the grid, which grows with the book's whole notional.
        """
        group = self.group
        values = dispatch.value(group.contract, group.policies, tolerance=0.01, by_payment=True, strict=False)
        counts, gross = group.counts.mean(axis=0), np.abs(values.figures[0]).sum(axis=0)
        notional = np.maximum(values.scales[0].sum(axis=0) - gross, 0.0)
        return float(counts @ (1e-4 * gross) ** 2 + (1e-3 * counts @ notional) ** 2)

    def cost(self, level: int) -> float:
        """The number of grid values that a level works on."""
        times, models = self._timing.nodes(level)[0], self.group.models
        fields = sum(len(each.live_states) * np.searchsorted(times, each.horizon[0]) for each in models)
        return float((fields + len(times) * (1 + len(self.group.options))) * (self.group.extent.size << level))

    def scales(self, figures: Floats) -> Floats:
        """A part is held to the accuracy of a hundredth of the residual, and that to a millionth of the whole."""
        whole = np.abs(figures).max(axis=0)
        return np.asarray(
            np.maximum(np.abs(figures), max(1e-2 * whole[DIFFUSION:].sum(), 1e-6 * whole[UNHEDGED], self._least_scale))
        )

    def solve(self, level: int) -> Floats:
        """One row for each time of `at`."""
        group, priced = self.group, self.group.risk_is_priced
        frame = group.frame(level, with_real=not priced)
        times, spans = self._timing.nodes(level)
        nodes = self._timing.inner_nodes
        members = [Member(model, frame, times, spans, nodes) for model in group.models]
        options = [Surface(model, frame, times, nodes) for model in group.options]
        rates, since_start = frame.rates(times).rows, frame.accumulated(times).rows
        found = np.zeros((len(times), TRANSITIONS + len(transition_names(group.contract))))
        for time in reversed(range(len(times))):
            live = [index for index, member in enumerate(members) if time < member.live]
            if not live:
                continue
            running = [each for each in options if times[time] < each.model.horizon[0]]
            surfaces = [*running, *(members[index].surface for index in live)]
            modes = np.concatenate([each.back_to(each.step_of[time]).after for each in surfaces])
            now, count = Rates(rates[:, time]), len(running)
            weights = frame.weights(Rates(since_start[:, time]), priced=priced)
            pairs = _pairs(np.array([members[index].probabilities[:, time] for index in live]), group.counts[:, live])

            hedged = chooser = Covariances(frame, now, modes[:, 0], count, priced=priced)
            if self.criterion == "martingale" and not priced:
                chooser = Covariances(frame, now, modes[:, 0], count, priced=True)
            units = chooser.units(self.criterion, option_noise(level))
            found[time, DIFFUSION:TRANSITIONS] = spans[time] * hedged.risk(pairs, units) @ weights
            plain = Covariances(frame, now, modes[count:, -1], priced=priced)
            found[time, UNHEDGED] = spans[time] * plain.risk(pairs, None).sum(axis=0) @ weights
            by_member = (np.split(values, len(live)) for values in (hedged.values[count:], plain.values))
            for index, reserves, means in zip(live, *by_member, strict=True):
                held = group.counts[:, index].mean()
                found[time, TRANSITIONS:] += held * members[index].hattendorff(time, reserves, weights)
                found[time, UNHEDGED] += held * members[index].hattendorff(time, means, weights).sum()
        if self.weight:
            found[:, DIFFUSION:] *= self.weight(times)[:, None]
        onward = np.concatenate([np.cumsum(found[::-1], axis=0)[::-1], np.zeros_like(found[:1])])
        return np.asarray(onward[np.searchsorted(times, np.array(self.at) - INSTANT / 2)])


def _pairs(probabilities: Floats, counts: Floats) -> Floats:
    """The mean number of ordered pairs of policies, each with itself included, in each two states of any members."""
    members, states = probabilities.shape
    first, second = (counts[:, :, None] * probabilities).reshape(2, -1)
    pairs = (np.outer(first, second) + np.outer(second, first)) / 2
    own = probabilities[:, :, None] * (np.eye(states) - probabilities[:, None]) * counts.mean(axis=0)[:, None, None]
    everyone = np.arange(members)
    pairs.reshape(members, states, members, states)[everyone, :, everyone] += own
    return pairs
