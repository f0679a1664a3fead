"""Inclusion probabilities from test statistics, by the two-groups model."""

import math

import numpy as np

_BINS = 1024
_NULL_SHARE_LEVEL = 0.1
# The null density is nil beyond this, so further statistics needn't stretch the bins.
_FAR_OUT = 40.0


class TwoGroups:
    def __init__(self, degrees_of_freedom: int, counts: np.ndarray) -> None:
        """Prepares the model for statistics of which each stands for `counts` identical columns."""
        from scipy.special import stdtrit  # slow to import, and predicting doesn't need it

        self._df = degrees_of_freedom
        self._counts, self._total = counts, float(counts.sum())
        self._critical = float(stdtrit(degrees_of_freedom, 1 - _NULL_SHARE_LEVEL / 2))

    def inclusion_probability(self, statistic: np.ndarray, insist: bool) -> np.ndarray:
        """p̂ = 1 − lfdr(T). If that is 0 for all, `insist` tries a wider kernel, and then no running maximum."""
        null_share, bandwidth = self._null_share(statistic), self._bandwidth(statistic)
        reach = _FAR_OUT + 8 * bandwidth
        statistic = statistic.clip(-reach, reach)
        low = statistic.min() - bandwidth
        spacing = (statistic.max() + bandwidth - low) / (_BINS - 1)
        nodes = low + spacing * np.arange(_BINS)
        position = (statistic - low) / spacing
        below = position.astype(np.intp)
        position -= below
        upper_mass = np.bincount(below, self._counts * position, _BINS)
        mass = np.bincount(below, self._counts, _BINS) - upper_mass
        mass[1:] += upper_mass[:-1]
        null = null_share * self._null_density(nodes)
        for widening, monotone in ((1, True), (2, True), (2, False)):
            density = _smooth(mass / self._total, spacing, widening * bandwidth)
            false_discovery = np.where(mass > 0, np.minimum(null / np.maximum(density, 1e-300), 1), 0)
            if monotone:
                false_discovery = _rising_inwards(false_discovery, nodes)
            if not insist or (false_discovery[mass > 0] < 1).any():
                break
        at_nodes = 1 - false_discovery
        position *= (at_nodes[1:] - at_nodes[:-1])[below]
        return at_nodes[below] + position

    def _null_share(self, statistic: np.ndarray) -> float:
        """π₀, the share of columns that have no effect."""
        total, unremarkable = self._total, self._counts @ (np.abs(statistic) <= self._critical)
        return float(min(unremarkable / total / (1 - _NULL_SHARE_LEVEL), 1) * total / (total + 1))

    def _null_density(self, statistic: np.ndarray) -> np.ndarray:
        """f₀, Student's t."""
        df = self._df
        log_peak = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
        return np.exp(log_peak - (df + 1) / 2 * np.log1p(statistic**2 / df))

    def _bandwidth(self, statistic: np.ndarray) -> float:
        """The width of the density's kernel: five times Silverman's rule."""
        spread = 1.0
        if np.ptp(statistic) > 1e-9:
            centred = statistic - self._counts @ statistic / self._total
            deviation = math.sqrt(self._counts @ centred**2 / (self._total - 1))
            lower, upper = quartiles(statistic, self._counts)
            spread = min(deviation, (upper - lower) / 1.34)
            spread = spread if spread > 1e-9 else deviation or 1.0
        return 5 * 0.9 * spread * self._total**-0.2


def quartiles(values: np.ndarray, counts: np.ndarray) -> list[float]:
    """The first and third of `values.repeat(counts)`, whose many ties would make NumPy's partition slow.

    A histogram tells which few values must be sorted. They must not all be equal.
    """
    bins = ((values - values.min()) * ((_BINS - 1) / np.ptp(values))).astype(np.intp)
    up_to = np.bincount(bins, counts, _BINS).cumsum()
    found = []
    for rank in (0.25 * (up_to[-1] - 1), 0.75 * (up_to[-1] - 1)):
        ranks = math.floor(rank), math.ceil(rank)
        first, last = up_to.searchsorted(ranks, "right")
        near = np.flatnonzero((bins >= first) & (bins <= last))
        near = near[values[near].argsort()]
        reached = counts[near].cumsum()
        lower, upper = values[near[(reached + up_to[last] - reached[-1]).searchsorted(ranks, "right")]]
        found.append(float(lower + rank % 1 * (upper - lower)))
    return found


def _smooth(mass: np.ndarray, spacing: float, bandwidth: float) -> np.ndarray:
    """f, the Gaussian kernel density at the nodes."""
    width = max(bandwidth, spacing)
    half = min(math.ceil(6 * width / spacing), _BINS - 1)
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) * spacing / width) ** 2) / (width * math.sqrt(2 * math.pi))
    return np.convolve(mass, kernel)[half : half + _BINS]


def _rising_inwards(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    middle = np.searchsorted(nodes, 0)
    return np.concatenate([np.maximum.accumulate(values[:middle]), np.maximum.accumulate(values[middle:][::-1])[::-1]])
