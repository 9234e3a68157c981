"""Turning the layers of one borehole log into the depths of a site's interfaces."""

from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from itertools import pairwise
from typing import NamedTuple

# Depths in metres, keyed by (interface number or None, horizon name or "").
Depths = dict[tuple[int | None, str], float]
# Maps the indices of one hole's rows to its depths, and to notes on what was left out or assumed.
DepthReader = Callable[[list[int]], tuple[Depths, list[str]]]
# Two layers meet if the gap or overlap is within a log's rounding, or this fraction of the depth.
# Its middle is then off by at most 2 %, which is less than the error of a velocity.
_ROUNDING_M, _MEETING_FRACTION = 0.0101, 0.04
# A bed that makes up less than this fraction of a layer changes the layer's velocity little.
_MINOR_BED_FRACTION = 0.25
# One wrong letter in four leaves two words this similar.
_TYPO_SIMILARITY = 0.75


class PatternNames(NamedTuple):
    """A pattern's materials from the top down, and the horizons between them."""

    materials: tuple[str, ...]
    horizons: tuple[str, ...]


class Stratum(NamedTuple):
    """A logged layer. `material` is one of the site's, or else any label."""

    top_m: float
    base_m: float
    material: str


class _Alignment(NamedTuple):
    """A log's fit to one pattern.

    Attributes:
        score: The number of strata whose material fits, and minus the layers that lack a partner.
        interfaces: The (number, horizon) at the top of a stratum, by the stratum's index.
        notes: What had to be assumed.
    """

    score: tuple[int, int]
    interfaces: dict[int, tuple[int, str]]
    notes: list[str]


def site_materials(patterns: Sequence[PatternNames]) -> tuple[str, ...]:
    """Return the materials of some patterns, without repeats."""
    return tuple(dict.fromkeys(name for pattern in patterns for name in pattern.materials))


def merge_strata(rows: Iterable[Stratum]) -> list[Stratum]:
    """Sort a log's rows, join neighbours of one material, and drop rows inside other rows."""
    strata = list[Stratum]()
    for row in sorted(rows, key=lambda row: (row.top_m, -row.base_m)):
        if strata and row.base_m < strata[-1].base_m:
            continue
        if strata and row.material == strata[-1].material:
            row = row._replace(top_m=strata.pop().top_m)
        strata.append(row)
    return strata


def depths_by_order(strata: list[Stratum], interfaces: int) -> tuple[Depths, list[str]]:
    """Number a log's boundaries from the top, for a site with that many `interfaces` at most."""
    depths_m, notes = Depths(), []
    if len(strata) > 1 and strata[0].top_m > _ROUNDING_M:
        notes.append(
            "the log starts below the surface, and its first layer is taken as the top one"
        )
    if len(strata) > interfaces + 1:
        notes.append(
            f"the log has more layers than the site's {interfaces + 1}, and they are counted from "
            "the top; use the site's names for the materials, in a column such as `lithology`"
        )
    for number, (upper, lower) in enumerate(pairwise(strata), 1):
        if (depth_m := _boundary_m(upper, lower)) is None:
            # A gap may hide a layer, so the boundaries below it cannot be numbered.
            notes += [_gap_note(upper, lower)] * (number <= interfaces)
            break
        depths_m[number, ""] = depth_m
    return depths_m, notes


def depths_by_material(
    strata: list[Stratum], patterns: Sequence[PatternNames]
) -> tuple[Depths, list[str]]:
    """Return the depths of the interfaces that a log's materials identify, and any doubts."""
    materials = {*site_materials(patterns)}
    if not materials & {stratum.material for stratum in strata}:
        return {}, ["left out, as its log names none of the site's materials"]
    strata, notes = _without_interbeds(strata, patterns)
    for label in sorted({stratum.material for stratum in strata} - materials):
        similar = get_close_matches(label, materials, 1, _TYPO_SIMILARITY)
        notes += [f"'{label}' is not taken as '{name}'; check its spelling" for name in similar]
    alignments = [_align(strata, pattern, materials) for pattern in patterns]
    score = max(alignment.score for alignment in alignments)
    best, depths_m = [fit for fit in alignments if fit.score == score], Depths()
    notes += [note for fit in best for note in fit.notes]
    for index, (upper, lower) in enumerate(pairwise(strata), 1):
        if not (found := [fit.interfaces[index] for fit in best if index in fit.interfaces]):
            continue
        numbers, names = {number for number, _ in found}, {name for _, name in found}
        key = min(numbers) if len(numbers) == 1 else None, min(names) if len(names) == 1 else ""
        if (depth_m := _boundary_m(upper, lower)) is None:
            notes.append(_gap_note(upper, lower))
        elif not any(key):
            notes.append(f"the top of '{lower.material}' fits several horizons, and is not used")
        else:
            depths_m[key] = depth_m
    return depths_m, notes


def _boundary_m(upper: Stratum, lower: Stratum) -> float | None:
    """Return the depth at which two strata meet, or None if they leave a gap or overlap."""
    slack_m = max(_ROUNDING_M, _MEETING_FRACTION * lower.top_m)
    meet = abs(lower.top_m - upper.base_m) <= slack_m and lower.top_m > max(upper.top_m, 0)
    return (upper.base_m + lower.top_m) / 2 if meet else None


def _gap_note(upper: Stratum, lower: Stratum) -> str:
    """Return the warning about a boundary that a gap or an overlap leaves open."""
    low_m, high_m = sorted((upper.base_m, lower.top_m))
    fault = "a gap" if upper.base_m < lower.top_m else "layers that overlap"
    return f"the log has {fault} from {low_m:.4g} to {high_m:.4g} m, so that boundary is not used"


def _without_interbeds(
    strata: list[Stratum], patterns: Sequence[PatternNames]
) -> tuple[list[Stratum], list[str]]:
    """Join two strata of one site material across thin beds, unless the site repeats it."""
    counts = [(name, p.materials.count(name)) for p in patterns for name in p.materials]
    single = {name for name, _ in counts} - {name for name, count in counts if count > 1}
    kept, notes = list[Stratum](), []
    for stratum in strata:
        earlier = [at for at, other in enumerate(kept) if other.material == stratum.material]
        if earlier and stratum.material in single:
            upper, *beds = kept[earlier[-1] :]
            if stratum.top_m - upper.base_m < _MINOR_BED_FRACTION * (stratum.base_m - upper.top_m):
                notes.append(
                    f"a thin bed of '{beds[0].material}' is taken as part of '{upper.material}'"
                )
                kept, stratum = kept[: earlier[-1]], stratum._replace(top_m=upper.top_m)
        kept.append(stratum)
    return kept, notes


def _align(strata: list[Stratum], pattern: PatternNames, materials: set[str]) -> _Alignment:
    """Pair the strata that name the site's `materials` with a pattern's layers, from the top.

    The other strata fill the layers between those pairs, one each if their numbers agree.
    """
    pairs, end, notes = [(-1, -1)], len(strata), []
    for index, (_, _, material) in enumerate(strata):
        if material in pattern.materials[pairs[-1][1] + 1 :]:
            pairs.append((index, pattern.materials.index(material, pairs[-1][1] + 1)))
        elif material in materials:
            notes.append(
                f"the site has no '{material}' that deep, so the log is used only above it"
            )
            end = index
            break
    numbers, unpaired = dict[int, int](), 0
    for (above, upper), (below, lower) in pairwise([*pairs, (end, len(pattern.materials))]):
        unnamed, layers = strata[above + 1 : below], lower - upper - 1
        numbers[below] = lower
        if len(unnamed) == layers:
            numbers |= {above + step: upper + step for step in range(1, layers + 1)}
        elif unnamed and layers:
            numbers[above + 1] = upper + 1
        if above < 0 and lower == 0:
            # A cover, such as topsoil, belongs to the top layer.
            is_clear = strata[below].top_m < _MINOR_BED_FRACTION * strata[below].base_m
        elif below == end:
            is_clear = min(len(unnamed), layers) <= 1
        else:
            is_clear = above >= 0 and len(unnamed) == layers == 1
            unpaired += abs(len(unnamed) - layers) * (above >= 0)
        if unnamed and not is_clear:
            listed = " or ".join(f"'{stratum.material}'" for stratum in unnamed)
            notes.append(
                f"the site has no {listed}, so the order of the layers decides which is which"
            )
    interfaces = {k: (n, pattern.horizons[n - 1]) for k, n in numbers.items() if 0 < k < end and n}
    return _Alignment((len(pairs), -unpaired), interfaces, notes)
