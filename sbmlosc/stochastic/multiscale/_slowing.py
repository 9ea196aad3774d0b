"""Laws that are nonlinear in a few fast copies, whose mean rate is not the rate at the mean.

Such copies must stay whole. Where their fast channels are in balance, those are slowed together,
which keeps the copies' distribution: A. Chatterjee and A. F. Voter (2010), J. Chem. Phys. 132, 194101.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.special
from scipy.sparse.csgraph import connected_components

from sbmlosc.stochastic.multiscale._flows import Flows

# A rate at the mean may be off by this share, and fluctuations matter up to this count.
_LARGEST_GAP, _MOST_COPIES = 0.05, 200.0
# Slowed channels stay this many times as fast as all else that changes their species. They may add
# three times that share to the noise of a channel that only reads them, which is one source of many.
_SEPARATION = 30.0
# Jumps that are spent in a step on a rate that would otherwise be wholly wrong. An error counts
# by its square.
_MOST_JUMPS = 20_000.0


class Slowing(NamedTuple):
    """For each flow, its factor and whether it stays whole."""

    factors: np.ndarray
    pinned: np.ndarray
    # By flow and species: the share of the true rate that the rate at the mean is still short of.
    shortfalls: np.ndarray


class _Probe:
    """The fast fluctuations about one state. `gaps` and `variances` are by flow and species."""

    def __init__(
        self, flows: Flows, time: float, counts: np.ndarray, span: float, fast: float
    ) -> None:
        self.rates, self.slopes = (
            np.abs(flows.rates_at(time, counts)),
            flows.slopes_at(time, counts),
        )
        self.fast = (self.rates * span > fast / 2) & (np.arange(flows.count) < flows.channels)
        jumps, moving = flows.jumps.tocsr(), counts[: flows.dimension]
        jacobian = jumps @ self.slopes
        self.swept = (abs(jumps) @ self.fast > 0) & (jacobian.diagonal() * span < -2)
        self.swept &= (moving > 0) & (moving < _MOST_COPIES)
        self.gaps, self.variances = np.zeros((2, flows.count, flows.dimension))
        if not len(swept := np.flatnonzero(self.swept)):
            return
        block = jacobian[swept][:, swept].toarray() - np.eye(len(swept)) / span
        noise = ((jumps[swept] * self.rates) @ jumps[swept].T).toarray()
        covariance = scipy.linalg.solve_continuous_lyapunov(block, -noise)
        gaps, variances = _poisson_moments(flows, time, counts, swept)
        fano = (np.diag(covariance) / moving[swept]).clip(0.0, 10.0)
        self.gaps[:, swept], self.variances[:, swept] = gaps.T * fano, variances.T * fano
        place = {species: k for k, species in enumerate(swept.tolist())}
        pairs = [
            (flow, a, b)
            for flow, read in enumerate(flows.reads)
            for a in read
            for b in read
            if a != b and a in place and b in place
        ]
        if pairs:
            flow, first, second = np.array(pairs).T
            one = np.eye(len(counts))
            corners = counts + np.stack(
                [one[first] + one[second], one[first], one[second], 0 * one[first]]
            )
            mixed = (
                np.array([1, -1, -1, 1])
                @ flows.rates_at(time, corners)[:, np.arange(len(flow)), flow]
            )
            shared = covariance[[place[a] for a in first], [place[b] for b in second]]
            np.add.at(self.gaps, (flow, first), mixed * shared / 2)


def _poisson_moments(
    flows: Flows, time: float, counts: np.ndarray, species: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With one species at a time Poisson: each rate's mean less its value there, and its variance."""
    means = counts[species, None]
    stride = np.maximum(np.rint(np.sqrt(means) / 1.2), 1)
    points = np.maximum(np.floor(means) - 5 * stride, 0) + stride * np.arange(11)
    weights = scipy.special.softmax(
        points * np.log(means) - scipy.special.gammaln(points + 1), axis=1
    )
    states = np.tile(counts, (len(species), 12, 1))
    states[np.arange(len(species)), :, species] = np.column_stack(
        [points, (weights * points).sum(1)]
    )
    rates = flows.rates_at(time, states)
    average = np.einsum("sp,spf->sf", weights, rates[:, :-1])
    spread = np.einsum("sp,spf->sf", weights, (rates[:, :-1] - average[:, None]) ** 2)
    return average - rates[:, -1], spread


def plan_slowing(
    flows: Flows, times: np.ndarray, counts: np.ndarray, span: float, fast: float, fineness: float
) -> Slowing:
    """From states along the ODE's path, for steps of this length."""
    probes = [_Probe(flows, *each, span, fast) for each in zip(times, counts, strict=True)]
    rates = np.mean([each.rates for each in probes], axis=0)
    gaps = np.mean([each.gaps for each in probes], axis=0)
    true_rates = np.maximum(rates + gaps.sum(axis=1), np.abs(gaps).sum(axis=1)) + 1e-300
    # A channel that all but never fires does no harm.
    matters = (true_rates * span > 1e-3) | (np.arange(flows.count) >= flows.channels)
    shortfalls = gaps / true_rates[:, None] * matters[:, None]
    shares = np.abs(shortfalls)
    shares *= shares.sum(axis=1, keepdims=True) > _LARGEST_GAP
    swept = np.any([each.swept for each in probes], axis=0)
    changes = abs(flows.jumps.tocsr()) > 0
    links = changes.multiply(np.any([each.fast for each in probes], axis=0)).multiply(
        swept[:, None]
    )
    clusters = connected_components(links @ links.T, directed=False)[1]
    variances = np.mean([each.variances for each in probes], axis=0)
    slowing = Slowing(np.ones(flows.count), np.zeros(flows.count, dtype=bool), shortfalls)
    for cluster in np.unique(clusters[shares.max(axis=0, initial=0.0) > _LARGEST_GAP / 4]):
        members = np.flatnonzero(clusters == cluster)
        own = changes[members].sum(axis=0) > 0
        # Slower switching adds to the noise of each channel that reads the copies.
        readers = ~own & (np.arange(flows.count) < flows.channels)
        added = 2 * variances[readers][:, members].sum(axis=1) / true_rates[readers]
        pace = max(added.max(initial=0.0) / 3, 1 / span)
        factors = _factors(flows, probes, members, own, pace, _SEPARATION * 2**fineness)
        errors = shares[:, members].sum(axis=1)
        if (factors * rates)[own].sum() * span <= _MOST_JUMPS * errors.max() ** 2:
            np.minimum(slowing.factors, factors, out=slowing.factors)
            slowing.pinned[own] = True
            shortfalls[:, members] = 0.0
    return slowing


def _factors(
    flows: Flows,
    probes: list[_Probe],
    members: np.ndarray,
    own: np.ndarray,
    pace: float,
    margin: float,
) -> np.ndarray:
    """Slow the fastest of the `own` channels, and again, as there may be several tiers of them."""
    rates, factors = np.array([each.rates for each in probes]), np.ones(flows.count)
    channels = np.flatnonzero(own)
    jumps = flows.jumps[:, channels].toarray()
    slopes = np.array([each.slopes[channels][:, members].toarray() for each in probes])
    while True:
        scaled = (rates * factors)[:, channels]
        order = np.argsort(-scaled.mean(axis=0))
        best, saving = (order, 1.0), 0.2 * scaled.sum()
        for count in range(2, len(order) + 1):
            top = order[:count]
            rank = np.linalg.matrix_rank(jumps[members][:, top])
            # Otherwise they can carry a flux through the copies, and that must not be slowed.
            if rank < np.linalg.matrix_rank(jumps[:, top]):
                break
            parts = np.einsum("ic,pck->pcik", jumps[members], slopes * factors[channels, None])
            within = parts[:, top].sum(axis=1)
            slowest = np.sort(-np.linalg.eigvals(within).real, axis=1)[:, -rank]
            others = np.abs(parts.sum(axis=1) - within).max(axis=(1, 2))
            net, gross = (np.abs(scaled[:, top] @ each[:, top].T) for each in (jumps, abs(jumps)))
            ratios = np.maximum(pace, others) / np.maximum(slowest, 1e-300)
            factor = margin * max(ratios.max(), (net.sum(0) / (gross.sum(0) + 1e-300)).max())
            if (1 - factor) * scaled[:, top].sum() > saving:
                best, saving = (top, factor), (1 - factor) * scaled[:, top].sum()
        if best[1] == 1:
            return factors
        # A power of two, so that rounding in the ODE's path cannot change a seed's runs.
        factors[channels[best[0]]] *= min(2.0 ** round(math.log2(best[1])), 0.5)
