"""Handle interfaces that cross, or that lie closer together than the site allows."""

import numpy as np

from gprnet.processing.scaled_site import scale_site
from gprnet.site import Site
from gprnet.support.units import Array

# A fraction of the smallest delay that the site allows a layer. Under 1, as a layer may pinch out.
MIN_DELAY_FACTOR = 0.6
# A network predicts the same echo for both sides of a bed with a smaller delay than this.
RESOLUTION_PERIODS = 0.3


def delay_ranges_ns(site: Site) -> Array:
    """Return each echo's least and most delay after the last, (2, patterns + 1, interfaces).

    They are zero where a pattern lacks the interface, and in the last row, for the unknown pattern.
    """
    delays_ns = np.zeros((len(site.patterns) + 1, site.max_interfaces, 2))
    for row, layers in zip(delays_ns, scale_site(site, 1.0).patterns, strict=False):
        row[: len(layers) - 1] = np.reshape([layer.delay for layer in layers[:-1]], (-1, 2))
    return np.moveaxis(delays_ns, 2, 0)


def min_delays_ns(site: Site) -> Array:
    """Return the delays below which two echoes count as one, (patterns + 1, interfaces)."""
    return MIN_DELAY_FACTOR * delay_ranges_ns(site)[0]


def separate_thin_beds(
    values: dict[str, Array], shown: Array, min_ns: Array, period_ns: float
) -> dict[str, Array]:
    """Return times and intervals with the two sides of each unresolved thin bed moved apart.

    This applies only where the site allows so thin a bed. `fit_echoes` then refines the times.
    """
    time_ns, resolved_ns = values["time_ns"].copy(), RESOLUTION_PERIODS * period_ns
    for k in range(1, time_ns.shape[1]):
        delay_ns, limit_ns = time_ns[:, k] - time_ns[:, k - 1], min_ns[:, k]
        thin = shown[:, k - 1] & shown[:, k] & (limit_ns > 0) & (limit_ns < resolved_ns)
        thin &= (delay_ns <= limit_ns) & (delay_ns > -resolved_ns)
        time_ns[thin, k - 1 : k + 1] += np.outer(resolved_ns - delay_ns[thin], [-0.5, 0.5])
    return {
        "time_ns": time_ns,
        "earliest_ns": np.minimum(values["earliest_ns"], time_ns),
        "latest_ns": np.maximum(values["latest_ns"], time_ns),
    }


def order_mask(time_ns: Array, confidence: Array, min_ns: Array) -> Array:
    """Return a (columns, interfaces) mask that is false where an interface is out of order.

    Of two interfaces that cross, or lie closer than `min_ns`, the less confident one is false.
    """
    later = np.triu(np.ones((time_ns.shape[1],) * 2, bool), 1)
    crossed = later & (time_ns[:, :, None] >= (time_ns - min_ns)[:, None])
    crossed |= crossed.transpose(0, 2, 1)
    return np.asarray(~(crossed & (confidence[:, :, None] < confidence[:, None])).any(2))
