"""The reflector map of a block in the form that is cached, and the artifacts that it shows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gprnet.support.events import Event
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.horizons import Horizons

ARTIFACTS = {
    Event.RINGING: "ringing",
    Event.MULTIPLE: "multiples",
    Event.AIR_WAVE: "air waves",
    Event.DIFFRACTION: "diffractions",
}
# A bin has a kind only if that is likelier than all others together.
MIN_KIND_PROBABILITY = 0.5
# An artifact is reported if it shows under this fraction of the traces.
MIN_ARTIFACT_SHARE = 0.1
# The reported range of times leaves out this fraction of the artifact at each end.
_TIME_TAIL = 0.05


class EventMap(NamedTuple):
    """Each bin's probability of a `reflector`, and its `Event` or 0. Both are (columns, bins)."""

    reflector: Array
    kind: Array

    @classmethod
    def from_probabilities(cls, events: Array) -> "EventMap":
        """Reduce the result of `Model.reflector_map`."""
        is_clear = events > MIN_KIND_PROBABILITY
        kind = sum(is_clear[:, event] * np.int8(event) for event in Event if event > 0)
        return cls(events[:, Event.REFLECTOR].astype(np.float16), np.asarray(kind, np.int8))


class ArtifactCounts(NamedTuple):
    """How often each of the `ARTIFACTS` shows. The first axis of every array runs over them.

    Attributes:
        traces: The number of traces under which it shows.
        by_bin: That number for each time bin.
        under_horizons: The number of shown interfaces that lie on it, by pattern and interface.
    """

    traces: Array
    by_bin: Array
    under_horizons: Array


def count_artifacts(
    events: EventMap, evidence: Evidence, horizons: Horizons, rows: slice
) -> ArtifactCounts:
    """Count the artifacts under the traces `rows` of a block, and under its tracked `horizons`.

    `under_horizons` is (artifacts, patterns, interfaces).
    """
    stack, site, picks = evidence.sampling.stack, evidence.site, horizons[rows]
    column = np.arange(rows.start, rows.stop) // stack
    weight = np.bincount(column, minlength=len(events.kind)).astype(np.float32)
    trace, k = np.nonzero(picks.shown & ~picks.picked)
    time_ns = picks.time_ns[trace, k] - picks.zero_ns[trace] - evidence.bin_ns[0]
    place = np.rint(time_ns / evidence.bin_width_ns).astype(int).clip(0, len(evidence.bin_ns) - 1)
    kind, parts = events.kind[column[trace], place], []
    for event in ARTIFACTS:
        shows, under = events.kind == event, np.zeros((len(site.patterns), site.max_interfaces))
        np.add.at(under, (picks.pattern[trace], k), kind == event)
        parts.append((weight @ shows.any(1), weight @ shows, under))
    return ArtifactCounts(*map(np.array, zip(*parts, strict=True)))


def total_counts(parts: Sequence[ArtifactCounts]) -> ArtifactCounts:
    """Add up the counts of a line's blocks."""
    return ArtifactCounts(*(np.sum(part, 0) for part in zip(*parts, strict=True)))


def artifact_record(counts: ArtifactCounts, traces: int, bin_ns: Array) -> list[dict[str, Any]]:
    """Return the `artifacts` of STEM.json: each kind with its share of the traces and its times."""
    record = []
    for name, count, by_bin in zip(ARTIFACTS.values(), counts.traces, counts.by_bin, strict=True):
        if count >= MIN_ARTIFACT_SHARE * traces:
            ends = np.searchsorted(by_bin.cumsum() / by_bin.sum(), [_TIME_TAIL, 1 - _TIME_TAIL])
            time_ns = bin_ns[ends].clip(0).round(2).tolist()
            record.append(
                {"kind": name, "share": round(float(count) / traces, 3), "time_ns": time_ns}
            )
    return record


def artifact_warnings(
    counts: ArtifactCounts, horizons: Horizons, names: Sequence[Sequence[str]]
) -> list[str]:
    """Return a warning for each horizon that mostly follows an artifact.

    `names` holds the horizon names of each pattern.
    """
    totals = dict[str, Array]()
    for number, stack in enumerate(names):
        shown = horizons.shown[horizons.pattern == number].sum(0)
        for k, name in enumerate(stack):
            totals[name] = (
                totals.get(name, 0) + np.r_[shown[k], counts.under_horizons[:, number, k]]
            )
    return [
        f"the horizon '{name}' lies on what looks like {kind} under {count:.0f} of its "
        f"{shown:.0f} traces; check it"
        for name, (shown, *by_kind) in totals.items()
        for (event, kind), count in zip(ARTIFACTS.items(), by_kind, strict=True)
        # A rough interface is rightly made of diffractions.
        if event != Event.DIFFRACTION and count > shown / 2
    ]
