"""The records and warnings that describe discovered horizons and unexplained reflectors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gprnet.discovery.site import GROUND, discovered_site
from gprnet.discovery.summary import HorizonSummary, unexplained_record
from gprnet.interpretation.tracked import TrackedLine
from gprnet.store.survey import Anchor, SurveyLine

# A line's warning lists this many doubtful matches, and STEM.json lists them all.
_LISTED_MATCHES = 3


class SurveyHorizon(NamedTuple):
    """A discovered horizon on all lines.

    Attributes:
        name: The user's name for it, or else H1, H2, and so on by rank.
        kept: Whether the user has kept it.
        hidden: Whether the user has hidden it, so that no output has it.
        anchors: A point on each of its reflectors.
        on_lines: What it is like on each line that shows it, by the line's name.
    """

    name: str
    kept: bool
    hidden: bool
    anchors: tuple[Anchor, ...]
    on_lines: Mapping[str, HorizonSummary]

    @property
    def weight(self) -> float:
        """The expected number of traces at which it is right."""
        return sum(part.traces * part.probability for part in self.on_lines.values())

    @property
    def time_ns(self) -> float:
        """Its typical time after time zero, or infinity if no line shows it."""
        return float(np.median([part.time_ns for part in self.on_lines.values()] or [np.inf]))


def with_record(
    tracked: TrackedLine,
    line: SurveyLine,
    horizons: Sequence[SurveyHorizon],
    doubtful: Sequence[tuple[str, str]],
    naming: str,
) -> TrackedLine:
    """Return a line with its discovered horizons in its record, and warnings about their names."""
    entries: list[dict[str, Any]] = [
        {"name": horizon.name, "rank": rank, "kept": horizon.kept, "lines": len(horizon.on_lines)}
        | horizon.on_lines[line.name]._asdict()
        | {"may_be": [b if a == horizon.name else a for a, b in doubtful if horizon.name in (a, b)]}
        for rank, horizon in enumerate(horizons, 1)
        if line.name in horizon.on_lines
    ]
    here, warnings = {entry["name"] for entry in entries}, [*tracked.warnings]
    if pairs := [f"{a} and {b}" for a, b in dict.fromkeys(doubtful) if b in here]:
        more = f", and {len(pairs) - _LISTED_MATCHES} more pairs" * (len(pairs) > _LISTED_MATCHES)
        warnings.append(
            "these horizons may be the same, but are kept apart: "
            f"{'; '.join(pairs[:_LISTED_MATCHES])}{more}. They can be joined in review"
        )
    if line.places_m is None and any(entry["lines"] > 1 and not entry["kept"] for entry in entries):
        warnings.append(
            "has no positions, so its horizons are matched as if the lines ran side by side, "
            "in one direction and in the order of their names"
        )
    # Names can be compared only between lines with the same `naming`.
    record = {"discovered": entries, "naming": naming}
    return replace(tracked, record=tracked.record | record, warnings=warnings)


def with_unexplained(tracked: TrackedLine) -> TrackedLine:
    """Return a line with the strong reflectors that none of its interfaces follows."""
    zero_ns, period_ns = tracked.record["time_zero_ns"], tracked.geometry.period_ns
    entries = unexplained_record(tracked.reflectors, tracked.horizons, zero_ns, period_ns)
    warnings = [
        f"the site does not explain a strong reflector near {np.median(entry['time_ns']):.3g} ns, "
        f"from trace {entry['trace'][0]} to {entry['trace'][-1]}; check the figure"
        for entry in entries[:1]
    ]
    record = tracked.record | ({"unexplained": entries} if entries else {})
    return replace(tracked, record=record, warnings=(*tracked.warnings, *warnings))


def separate_imported(
    tracks: Mapping[int, TrackedLine],
) -> tuple[dict[int, TrackedLine], set[str]]:
    """Return the lines, with imported horizons renamed if another run gave the same name.

    Also return all the names of imported horizons.
    """
    renamed, runs = dict(tracks), dict[str, list[str]]()
    for line_id, tracked in tracks.items():
        record, names = tracked.record, {}
        for entry in (entry for entry in record.get("discovered", ()) if not entry["kept"]):
            earlier = runs.setdefault(entry["name"], [])
            earlier += [record["naming"]] * (record["naming"] not in earlier)
            if number := earlier.index(record["naming"]):
                names[entry["name"]] = f"{entry['name']}.{number + 1}"
        if names:
            stacks = [[names.get(name, name) for name in own] for own in tracked.site.horizons]
            entries = [e | {"name": names.get(e["name"], e["name"])} for e in record["discovered"]]
            note = (
                "its horizons were named in another run, so they are kept apart from those of the "
                "other lines; predict all lines into one folder to match them"
            )
            renamed[line_id] = replace(
                tracked,
                site=discovered_site(
                    stacks, tracked.site.radar, tracked.site.materials[GROUND].permittivity
                ),
                record=record | {"discovered": entries},
                warnings=(*tracked.warnings, note),
            )
    return renamed, {*runs}
