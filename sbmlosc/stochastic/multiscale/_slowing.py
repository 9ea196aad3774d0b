"""The fast fluctuations that may not be replaced by their mean.

Those that can pass a threshold need shorter steps. A few fast copies that a law is nonlinear in,
or that come in bursts, must stay whole. Where their fast channels are in balance, those are slowed
together, which keeps the copies' distribution: A. Chatterjee and A. F. Voter (2010), J. Chem. Phys.
132, 194101.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln, ndtr, softmax

from sbmlosc.base._work import charge
from sbmlosc.stochastic.multiscale._flows import FlowSet

# A rate at the mean may be off by this share, and fluctuations matter up to this count.
LARGEST_GAP, _MOST_COPIES = 0.05, 200.0
_FEW_COPIES = 20.0
# What a step gains by mistake is followed for at most this many steps.
_LASTING = 20.0
# A fast fluctuation over a threshold does not matter if it comes only once in this many steps.
_RARE = 1000.0
# To follow one that does, a step is cut into at most this many.
_MOST_STEPS = 200.0
# Slowed channels stay this many times as fast as all else that changes their species. They may add
# three times that share to the noise of a channel that only reads them, which is one source of many.
_SEPARATION = 30.0
# Jumps that are spent in a step on a rate that would otherwise be wholly wrong. An error counts
# by its square, and each refinement doubles them.
_MOST_JUMPS = 20_000.0


class Slowing(NamedTuple):
    """For each flow, its factor and whether it stays whole."""

    factors: np.ndarray
    pinned: np.ndarray
    # By flow and species: the share of the true rate that the rate at the mean is still short of.
    shortfalls: np.ndarray
    # The longest step that follows the fast fluctuations which can pass a threshold, and whose.
    longest: float = math.inf
    near_threshold: int | None = None


class _Probe:
    """The fast fluctuations about one state. `gaps` and `variances` are by flow and species."""

    def __init__(
        self, flows: FlowSet, time: float, counts: np.ndarray, span: float, fast: float
    ) -> None:
        self.rates = np.abs(flows.rates_at(time, counts))
        self.slopes = flows.slopes_at(time, counts)
        self.fast = (self.rates * span > fast / 2) & (np.arange(flows.count) < flows.channels)
        jumps, moving = flows.jumps.tocsr(), counts[: flows.dimension]
        jacobian = jumps @ self.slopes
        # How often each species responds in a step. Above about 1 its fluctuations are damped.
        self.responses = np.where(abs(jumps) @ self.fast > 0, -jacobian.diagonal() * span, 0.0)
        self.escapes = np.zeros(flows.dimension, dtype=bool)
        feeds = (flows.jumps.T.multiply(self.slopes) > 0).sum(axis=0) > 0
        if len(prone := np.flatnonzero(feeds & (self.responses > 1))):
            variances = (jumps[prone].power(2) @ self.rates) * span / (2 * self.responses[prone])
            barriers = _barriers(flows, time, counts, prone, np.sqrt(variances))
            self.escapes[prone] = barriers < np.log(_RARE * self.responses[prone])
        self.swept = (self.responses > 2) & (moving > 0) & (moving < _MOST_COPIES)
        self.gaps, self.variances = np.zeros((2, flows.count, flows.dimension))
        if not len(swept := np.flatnonzero(self.swept)):
            return
        block = jacobian[swept][:, swept].toarray()
        noise = ((jumps[swept] * self.rates) @ jumps[swept].T).toarray()
        covariance = scipy.linalg.solve_continuous_lyapunov(
            block - np.eye(len(block)) / span, -noise
        )
        gaps, variances = _poisson_moments(flows, time, counts, swept)
        fano = (np.diag(covariance) / moving[swept]).clip(0.0, 10.0)
        self.gaps[:, swept], self.variances[:, swept] = gaps.T * fano, variances.T * fano
        gains = _gains_at_zero(moving[swept], fano, block * span)
        self.gaps[:, swept] += self.slopes[:, swept].toarray() * gains
        place = {species: k for k, species in enumerate(swept.tolist())}
        pairs = [
            (flow, *pair)
            for flow, read in enumerate(flows.reads)
            for pair in itertools.permutations([each for each in read if each in place], 2)
        ]
        if pairs:
            flow, first, second = np.array(pairs).T
            one = np.eye(len(counts))
            corners = np.stack([one[first] + one[second], one[first], one[second], 0 * one[first]])
            at_corners = flows.rates_at(time, counts + corners)[:, np.arange(len(flow)), flow]
            mixed = np.array([1, -1, -1, 1]) @ at_corners
            shared = covariance[[place[a] for a in first], [place[b] for b in second]]
            np.add.at(self.gaps, (flow, first), mixed * shared / 2)


def _gains_at_zero(means: np.ndarray, fano: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """By how much continuous counts come out too high if they come in bursts.

    Each step may throw them below 0. What brings them back stays until the `pulls` of a step take it.
    """
    spreads = np.sqrt(means * np.array([np.maximum(fano, 1.0), np.ones_like(fano)]))
    scores = means / spreads
    below = spreads * np.exp(-(scores**2) / 2) / math.sqrt(math.tau) - means * ndtr(-scores)
    losses = np.eye(len(means)) / _LASTING - pulls
    return np.abs(np.linalg.lstsq(losses, below[0] - below[1], rcond=None)[0])


def _poisson_moments(
    flows: FlowSet, time: float, counts: np.ndarray, species: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With one species at a time Poisson: each rate's mean less its value there, and its variance."""
    means = counts[species, None]
    stride = np.maximum(np.rint(np.sqrt(means) / 1.2), 1)
    points = np.maximum(np.floor(means) - 5 * stride, 0) + stride * np.arange(11)
    weights = softmax(points * np.log(means) - gammaln(points + 1), axis=1)
    states = np.tile(counts, (len(species), 12, 1))
    with_mean = np.column_stack([points, (weights * points).sum(1)])
    states[np.arange(len(species)), :, species] = with_mean
    rates = flows.rates_at(time, states)
    average = np.einsum("sp,spf->sf", weights, rates[:, :-1])
    spread = np.einsum("sp,spf->sf", weights, (rates[:, :-1] - average[:, None]) ** 2)
    return average - rates[:, -1], spread


def _barriers(
    flows: FlowSet, time: float, counts: np.ndarray, species: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """For each species moving alone, minus the logarithm of its chance to pass a threshold.

    Beyond one it would spike or die out, which its mean never does. Infinite if there is none.
    """
    strides = np.maximum(np.rint(spreads), 1)[:, None, None] * np.array([[-1.0], [1.0]])
    points = (np.rint(counts[species])[:, None, None] + strides * np.arange(1, 17)).clip(min=0.0)
    states = np.tile(counts, (*points.shape, 1))
    states[np.arange(len(species)), :, :, species] = points
    pushes = flows.rates_at(time, states) * flows.jumps.tocsr()[species].toarray()[:, None, None]
    births, deaths = pushes.clip(min=0.0).sum(axis=-1), -pushes.clip(max=0.0).sum(axis=-1)
    # Where nothing fires, the way is down.
    slopes = strides * (np.log(deaths + 2e-300) - np.log(births + 1e-300)).clip(-30.0, 30.0)
    heights = np.cumsum(slopes.clip(min=0.0), axis=-1)
    return np.where((slopes < 0) & (heights > 0), heights, math.inf).min(axis=(1, 2))


def plan_slowing(
    flows: FlowSet, times: np.ndarray, counts: np.ndarray, span: float, fast: float, refinement: int
) -> Slowing:
    """From states along a run, for steps of this length."""
    charge(len(times) * (2.5e6 + 20 * flows.count * flows.dimension))
    probes = [_Probe(flows, *each, span, fast) for each in zip(times, counts, strict=True)]
    rates = np.mean([each.rates for each in probes], axis=0)
    gaps = np.mean([each.gaps for each in probes], axis=0)
    true_rates = np.maximum(rates + gaps.sum(axis=1), np.abs(gaps).sum(axis=1)) + 1e-300
    # A channel that all but never fires does no harm.
    matters = (true_rates * span > 1e-3) | (np.arange(flows.count) >= flows.channels)
    shortfalls = gaps / true_rates[:, None] * matters[:, None]
    shares = np.abs(shortfalls)
    shares *= shares.sum(axis=1, keepdims=True) > LARGEST_GAP
    swept = np.any([each.swept for each in probes], axis=0)
    changes = abs(flows.jumps.tocsr()) > 0
    # The law of a few copies is the very thing that a fast reaction of the file defines.
    few = swept & (counts[:, : flows.dimension].min(axis=0) < _FEW_COPIES)
    shares[np.ix_(flows.declared_fast, few)] = changes[few][:, flows.declared_fast].toarray().T
    ever_fast = np.any([each.fast for each in probes], axis=0)
    links = changes.multiply(ever_fast).multiply(swept[:, None])
    clusters = connected_components(links @ links.T, directed=False)[1]
    variances = np.mean([each.variances for each in probes], axis=0)
    slowing = Slowing(np.ones(flows.count), np.zeros(flows.count, dtype=bool), shortfalls)
    for cluster in np.unique(clusters[shares.max(axis=0, initial=0.0) > LARGEST_GAP / 4]):
        members = np.flatnonzero(clusters == cluster)
        own = changes[members].sum(axis=0) > 0
        # Slower switching adds to the noise of each channel that reads the copies.
        readers = ~own & (np.arange(flows.count) < flows.channels)
        added = 2 * variances[readers][:, members].sum(axis=1) / true_rates[readers]
        pace = max(added.max(initial=0.0) / 3, 1 / span)
        factors = np.ones(flows.count)
        # Slower fluctuations would pass a threshold less often.
        if not any(each.escapes[members].any() for each in probes):
            factors = _factors(flows, probes, members, own, pace, _SEPARATION * 2**refinement)
        errors = shares[:, members].sum(axis=1)
        affordable = _MOST_JUMPS * 2 ** max(refinement, 0) * errors.max() ** 2
        if (factors * rates)[own].sum() * span <= affordable:
            np.minimum(slowing.factors, factors, out=slowing.factors)
            slowing.pinned[own] = True
            shortfalls[:, members] = 0.0
    return _with_thresholds(flows, probes, slowing, span, refinement)


def _with_thresholds(
    flows: FlowSet, probes: list[_Probe], slowing: Slowing, span: float, refinement: int
) -> Slowing:
    """Shorter steps for the fast species that come near a threshold, or else a shortfall."""
    escapes = np.array([each.escapes for each in probes])
    responses = np.array([each.responses for each in probes])
    rates = np.mean([each.rates for each in probes], axis=0)
    changes = abs(flows.jumps.tocsr())
    for species in np.flatnonzero(escapes.any(axis=0)):
        turnover = changes[[species]].toarray()[0] * rates
        if slowing.pinned[turnover > 0].all():
            continue
        # Most pass where the barrier is lowest, and the response is slowest there.
        steps = np.quantile(responses[escapes[:, species], species], 0.25) * 2 ** (refinement + 1)
        if steps > _MOST_STEPS:
            slowing.shortfalls[turnover.argmax(), species] = escapes[:, species].mean()
        elif span / steps < min(slowing.longest, span):
            slowing = slowing._replace(longest=span / steps, near_threshold=int(species))
    return slowing


def _factors(
    flows: FlowSet,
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
            ratios = np.maximum(pace, others) / np.maximum(slowest, pace)
            # What the other channels bring to a rare state would pile up there.
            turnover = abs(jumps[members]) * scaled.mean(axis=0)
            fast, rest = turnover[:, top].sum(axis=1), turnover[:, order[count:]].sum(axis=1)
            factor = margin * max(ratios.max(), (rest[fast > 0] / fast[fast > 0]).max(initial=0.0))
            if (1 - factor) * scaled[:, top].sum() > saving:
                best, saving = (top, factor), (1 - factor) * scaled[:, top].sum()
        if best[1] == 1:
            return factors
        # A power of two, so that like settings share their code.
        factors[channels[best[0]]] *= min(2.0 ** round(math.log2(best[1])), 0.5)
