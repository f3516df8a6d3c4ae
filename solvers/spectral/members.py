"""A policy within a group, at the times at which risk is sampled: its probabilities and its sums at risk."""

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.payments import TransitionPayment
from thiele.solvers.chain.model import Model
from thiele.solvers.ode.payments import discount
from thiele.solvers.ode.reserves import own_states
from thiele.solvers.ode.variance import transition_names
from thiele.solvers.spectral.frame import Frame
from thiele.solvers.spectral.surface import Surface
from thiele.solvers.spectral.timing import SUDDEN

_BLOCK_NODES = 2**16


class Member:
    """Ask for the times in descending order. `live` is the number of times before the policy's horizon."""

    def __init__(self, model: Model, frame: Frame, times: Floats, spans: Floats, nodes: int) -> None:
        self.live = int(np.searchsorted(times, model.horizon[0]))
        self._model, self._frame = model, frame
        self.surface = surface = Surface(model, frame, times[: self.live], nodes)
        self._points = model.points(np.zeros(self.live, dtype=np.int64), times[: self.live])
        occupancy = surface.steps.occupancy(own_states(model))[0]
        self.probabilities: Floats = occupancy[:, surface.step_of]
        self._moves = self._expected_moves(spans[: self.live], occupancy[:, np.maximum(surface.step_of - 1, 0)])

        payments = [each for each in model.contract.payments if isinstance(each, TransitionPayment)]
        self._linked = [each for each in payments if frame.dynamics.asset.name in each.amount.names]
        self._fixed = np.zeros_like(self._moves)
        for payment in (each for each in payments if each not in self._linked):
            amount = self._points.of(payment.amount, model.payable(payment, self._points))
            self._fixed[list(payment.transitions)] += amount * discount(surface.steps, payment, self._points)
        self._first, self._lumps = self.live, np.zeros((len(self._linked), 0, frame.grid.size))
        names = transition_names(model.contract)
        self._name_of = [names.index(transition.name) for transition in model.contract.transitions]
        self._names = len(names)

    def _expected_moves(self, spans: Floats, just_before: Floats) -> Floats:
        """The number of each transition that each time stands for. A sudden one takes all who were just there."""
        transitions, row_of = self._model.contract.transitions, self.surface.steps.row_of
        intensities = self._model.intensities(self._points)
        moves = np.zeros((len(transitions), self.live))
        for index, (transition, intensity) in enumerate(zip(transitions, intensities, strict=True)):
            if (row := row_of.get(transition.source)) is not None:
                leaving = sum(
                    mu for each, mu in zip(transitions, intensities, strict=True) if each.source == transition.source
                )
                is_sudden = (leaving >= SUDDEN) & (just_before[row] > 1e3 * np.abs(self.probabilities[row]))
                share = just_before[row] / np.maximum(leaving, SUDDEN)
                moves[index] = intensity * np.where(is_sudden, share, spans * self.probabilities[row])
        return moves

    def hattendorff(self, time: int, reserves: Floats, weights: Floats) -> Floats:
        """What each transition name adds at one time, from the bounded reserves by state and the price's weights."""
        surface, scale = self.surface, self._frame.grid.scale
        row_of, lumps = surface.steps.row_of, self._lumps_at(time)
        reserves = reserves + surface.constants[:, surface.step_of[time], None] / scale
        found = np.zeros(self._names)
        for index in np.flatnonzero(self._moves[:, time]).tolist():
            transition = self._model.contract.transitions[index]
            at_risk = self._fixed[index, time] / scale - reserves[row_of[transition.source]]
            if transition.target in row_of:
                at_risk += reserves[row_of[transition.target]]
            for payment, lump in zip(self._linked, lumps, strict=True):
                if index in payment.transitions:
                    at_risk += lump
            found[self._name_of[index]] += self._moves[index, time] * (at_risk**2 @ weights)
        return found

    def _lumps_at(self, time: int) -> Floats:
        if time < self._first:
            size = self._frame.grid.size
            self._first = max(0, time + 1 - max(1, _BLOCK_NODES // size))
            points = self._points.take(np.arange(self._first, time + 1))
            self._lumps = np.zeros((len(self._linked), len(points.years), size))
            for lumps, payment in zip(self._lumps, self._linked, strict=True):
                if (used := self._model.payable(payment, points)).any():
                    lumps[used] = np.fft.irfft(self.surface.discounted_modes(payment, points.take(used)), size)
        return self._lumps[:, time - self._first]
