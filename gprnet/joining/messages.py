"""Belief propagation between lines, as in ice by Berger et al. (doi:10.1109/JSTARS.2019.2930920).

A node is one trace of a line. Its belief is sent to its neighbours on other lines, blurred by how
much the horizon varies. The messages become a term of evidence, and each line is solved again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from gprnet.joining.beliefs import SurveyAxis, probability_floor, surface_ns
from gprnet.joining.links import Links
from gprnet.joining.variation import Spread, confident_peaks, measure_spread
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.terms import Term, with_term

ROUNDS = 4
# The compatibility of two neighbours' states, where equal times have 1: a step between them, a
# horizon that ends between them, and no horizon on either.
STEP, ENDING, NEITHER = 0.03, 0.12, 0.3
# Neighbours share their errors, so each link's weight is under 1, and a node's total is capped.
LINK_WEIGHT, MAX_TOTAL_WEIGHT = 0.8, 2.5
# The probability that all neighbours make the same error, so that the line's own result stands.
SHARED_ERROR = 0.15
# The kernel's half-width in spreads, and its minimum in bins. Its top is flat, so that neighbours
# choose among a line's echoes, but do not shift the chosen one.
KERNEL_SPREADS, MIN_KERNEL_BINS = 2.0, 1.5
# Links whose widths differ by less than this factor share one kernel.
_WIDTH_STEP = 1.25
_CHUNK_VALUES = 1 << 21


@dataclass(frozen=True, eq=False)
class Messages:
    """The evidence that one line receives from its neighbouring lines.

    Attributes:
        names: The horizons' names.
        traces: The trace of each of the line's nodes, in order.
        log_likelihood: (horizons, nodes, bins + 1) on `axis`, the last for "not seen".
        axis: The survey's time axis.
        late_bins: How much later the line's echoes come than the survey's.
    """

    names: Sequence[str]
    traces: Array
    log_likelihood: Array
    axis: SurveyAxis
    late_bins: float

    def add_terms(self, evidence: Evidence, rows: slice) -> Evidence:
        """Return the evidence for the traces `rows`, times the neighbouring lines' likelihoods."""
        stack, count = evidence.sampling.stack, len(self.traces)
        trace = rows.start + np.arange(len(evidence.pattern)) * stack + (stack - 1) / 2
        node = np.interp(trace, self.traces, np.arange(count))
        # Traces without positions have no node nearby, and receive no message.
        gap = np.abs(trace - self.traces[np.rint(node).astype(int)])
        covered = gap <= (np.median(np.diff(self.traces)) if count > 1 else stack)
        place = self.axis.place(evidence.bin_ns - surface_ns(evidence)[:, None]) - self.late_bins
        place, floor = place.clip(0, self.axis.bins - 1.001), probability_floor(evidence)
        for name, at_nodes in zip(self.names, self.log_likelihood, strict=True):
            before, after = (at_nodes[(node.astype(int) + up).clip(max=count - 1)] for up in (0, 1))
            logs = (before + (node % 1)[:, None] * (after - before)) * covered[:, None]
            lower, upper = (np.take_along_axis(logs, place.astype(int) + up, 1) for up in (0, 1))
            likelihood = np.exp(np.c_[lower + place % 1 * (upper - lower), logs[:, -1]])
            # Add the floor only in bins that the messages favour, or it would dilute every echo.
            favour = np.ptp(logs, axis=1, keepdims=True)
            raised = floor * (likelihood / likelihood.max(1, keepdims=True) - np.exp(-favour))
            evidence = with_term(evidence, Term(name, likelihood, 1, raised.clip(0), SHARED_ERROR))
        return evidence


def propagate(beliefs: Array, links: Links, reach_m: float) -> tuple[Array, Spread]:
    """Pass one horizon's time probabilities between linked traces (nodes) by belief propagation.

    Return the log likelihoods that the nodes receive, (nodes, bins + 1) like `beliefs`, and how the
    horizon's time varies with distance. The lines' time zeros must already agree. `reach_m` is the
    maximum length of a link.
    """
    count = np.bincount(links.node, minlength=len(beliefs))
    weight = np.minimum(LINK_WEIGHT, MAX_TOTAL_WEIGHT / count[links.node]).astype(np.float32)
    # The last row stays zero, for links that have no reverse link.
    sent = np.zeros((len(links.node) + 1, beliefs.shape[1]), np.float16)
    received, step = np.zeros_like(beliefs), max(_CHUNK_VALUES // beliefs.shape[1], 1)
    for _ in range(ROUNDS):
        spread = measure_spread(confident_peaks(_posterior(beliefs, received)), links, reach_m)
        width = np.maximum(KERNEL_SPREADS * np.interp(links.distance_m, *spread), MIN_KERNEL_BINS)
        old_total, old_sent, received = received, sent, np.zeros_like(beliefs)
        sent = np.zeros_like(old_sent)
        for start in range(0, len(links.node), step):
            part = slice(start, min(start + step, len(links.node)))
            source, node = links.source[part], links.node[part]
            # What the source received from this line must not be sent back to it.
            belief = _posterior(beliefs[source], old_total[source] - old_sent[links.back[part]])
            message = weight[part, None] * np.log(_link_messages(belief, width[part]))
            sent[part] = message
            first = np.flatnonzero(np.diff(node, prepend=-1))
            received[node[first]] += np.add.reduceat(message, first)
    return received, spread


def _posterior(beliefs: Array, received: Array) -> Array:
    """Return each node's probabilities `beliefs`, updated by the `received` log likelihoods."""
    product = beliefs * np.exp(received - received.max(1, keepdims=True))
    return np.asarray(product / product.sum(1, keepdims=True))


def _link_messages(beliefs: Array, width: Array) -> Array:
    """Return the likelihood of each time bin that each link passes on to a neighbouring line.

    It is the sender's probabilities `beliefs`, blurred in time with a half-width of `width` bins.
    """
    seen, unseen = 1 - beliefs[:, -1:], beliefs[:, -1:]
    message, keys = np.empty_like(beliefs), np.rint(np.log(width) / np.log(_WIDTH_STEP))
    for key in np.unique(keys):
        half = _WIDTH_STEP**key
        lag = np.arange(-int(3 * half), int(3 * half) + 1)
        kernel = 1 / (1 + (lag / half) ** 4)
        message[keys == key, :-1] = convolve1d(beliefs[keys == key, :-1], kernel, mode="constant")
    message[:, :-1] += STEP * seen + ENDING * unseen
    message[:, -1:] = ENDING * seen + NEITHER * unseen
    return message
