"""The distribution of an option's success count in n trials, and the posterior of its rate.

Under a Beta(a, b) prior the count s is beta-binomial, and the posterior is Beta(a + s, b + n − s).
Under a mixture, each component's posterior weight is proportional to its prior weight times its
probability of s.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._quadrature import iter_blocks
from ..._typing import Floats
from ...priors.beta import BetaComponents

# A block has at most `VALUES_PER_BLOCK` pairs of a component and a count, so that memory use is
# independent of n.
VALUES_PER_BLOCK = 2**14
# A whole table is held in memory anyway, so it uses larger blocks, and usually needs only one.
VALUES_PER_TABLE_BLOCK = 2**18
# `MIN_PMF_RATIO` keeps every logarithm finite.
MIN_PMF_RATIO = 1e-300

# The counts are truncated at `TRUNCATION_SD_MULTIPLE` standard deviations plus
# `TRUNCATION_SCALE_MULTIPLE` scales of the exponential tail from each component's mean count. By
# Bernstein's inequality, the omitted probability is about 1e-25.
TRUNCATION_SD_MULTIPLE = 12
TRUNCATION_SCALE_MULTIPLE = 80


class CountTable(NamedTuple):
    """Consecutive success counts `s`, their probabilities, and the posterior at each.

    The posterior mean of the rate is `success_probability`. Its complement `failure_probability`
    and its `deviation` from the prior mean are computed separately, to avoid cancellation.
    """

    s: Floats
    pmf: Floats
    success_probability: Floats
    failure_probability: Floats
    deviation: Floats
    variance: Floats


class WeightBlock(NamedTuple):
    """Decreasing counts, and a row of log probabilities per component, up to a constant per row."""

    s: Floats
    log_weights: Floats


def tabulate_counts(components: BetaComponents, n: int) -> CountTable:
    """Return the success counts with non-negligible probability, in increasing order."""
    columns = zip(*iter_count_tables(components, n, VALUES_PER_TABLE_BLOCK), strict=True)
    return CountTable(*(np.concatenate(blocks)[::-1] for blocks in columns))


def iter_count_tables(components: BetaComponents, n: int, block_size: int) -> Iterator[CountTable]:
    """Yield blocks of the success counts with non-negligible probability, in decreasing order."""
    counts = compute_count_range(components, n)
    log_sums = []
    for block in _iter_weight_blocks(components, n, counts, block_size):
        log_sums.append(_compute_log_sum_exp(block.log_weights))
    log_factors = np.log(components.weights) - np.logaddexp.reduce(log_sums)
    # Reusing a single block halves the cost of the probabilities in the usual case.
    blocks = (
        [block] if len(log_sums) == 1 else _iter_weight_blocks(components, n, counts, block_size)
    )
    for s, log_weights in blocks:
        yield _build_table(components, n, s, log_weights + log_factors[:, None])


def compute_count_range(components: BetaComponents, n: int) -> range:
    """Return the range of success counts with non-negligible probability."""
    _, a, b = components
    concentration = a + b
    mean = n * a / concentration
    sd = np.sqrt(mean * b / concentration * (n + concentration) / (1 + concentration))
    tail_scale = 1 + n / concentration
    radius = TRUNCATION_SD_MULTIPLE * sd + TRUNCATION_SCALE_MULTIPLE * tail_scale
    return range(max(int((mean - radius).min()), 0), min(int((mean + radius).max()), n) + 1)


def _build_table(components: BetaComponents, n: int, s: Floats, log_pmf: Floats) -> CountTable:
    """Return the table at `s`, given the joint `log_pmf` of the component and the count."""
    a, b = components.a[:, None], components.b[:, None]
    prior_means = a / (a + b)
    concentration = n + a + b
    success_probability = (s + a) / concentration
    failure_probability = (n - s + b) / concentration
    deviation = (s - n * prior_means) / concentration
    variance = success_probability * failure_probability / (concentration + 1)
    if components.weights.size == 1:
        rows = np.exp(log_pmf), success_probability, failure_probability, deviation, variance
        return CountTable(s, *(row.ravel() for row in rows))

    max_log_pmf = log_pmf.max(axis=0)
    posterior_weights = np.exp(log_pmf - max_log_pmf)
    weight_sum = posterior_weights.sum(axis=0)
    posterior_weights /= weight_sum
    deviation += prior_means - components.weights @ prior_means
    mean_deviation = np.vecdot(posterior_weights, deviation, axis=0)
    variance += (deviation - mean_deviation) ** 2
    return CountTable(
        s,
        pmf=np.exp(max_log_pmf) * weight_sum,
        success_probability=np.vecdot(posterior_weights, success_probability, axis=0),
        failure_probability=np.vecdot(posterior_weights, failure_probability, axis=0),
        deviation=mean_deviation,
        variance=np.vecdot(posterior_weights, variance, axis=0),
    )


def _iter_weight_blocks(
    components: BetaComponents, n: int, counts: range, block_size: int
) -> Iterator[WeightBlock]:
    """Yield blocks of `counts`, in decreasing order, with their log probabilities.

    The probabilities use a recurrence, because gamma functions lose precision at large n or a + b.
    """
    a, b = components.a[:, None], components.b[:, None]
    initial_log_weights = np.zeros(a.shape)
    for block in iter_blocks(len(counts), block_size // a.size):
        s = counts[-1] - np.arange(block.start, block.stop, dtype=float)
        # Each ratio is P(s − 1) / P(s). The ratio at s = 0 is unused, and only needs to be finite.
        pmf_ratios = s * (n - s + b) / ((n - s + 1) * (np.maximum(s - 1, 0) + a))
        log_ratios = np.log(np.maximum(pmf_ratios, MIN_PMF_RATIO))
        log_weights = np.concatenate([initial_log_weights, log_ratios], axis=1).cumsum(axis=1)
        yield WeightBlock(s, log_weights[:, :-1])
        initial_log_weights = log_weights[:, -1:]


def _compute_log_sum_exp(log_weights: Floats) -> Floats:
    """Return ln Σ exp along each row. SciPy's `logsumexp` would double a plan's running time."""
    max_log_weights = log_weights.max(axis=1)
    return max_log_weights + np.log(np.exp(log_weights - max_log_weights[:, None]).sum(axis=1))
