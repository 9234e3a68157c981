"""Mapping horizon ids to a site's interface numbers, also when the site changes."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from functools import reduce

from gprnet.site import Site
from gprnet.store.survey import Group, InterfaceRef, Survey, SurveyLine


def horizon_id(survey: Survey, name: str) -> int | None:
    """Return the id of the named horizon, ignoring letter case, or None if there is none."""
    ids = {label.casefold(): number for number, label in survey.horizons.items()}
    return ids.get(name.casefold())


def with_horizon(survey: Survey, name: str) -> Survey:
    """Return the survey with a new id for a horizon's name, unless it has one."""
    if horizon_id(survey, name) is not None:
        return survey
    horizons = survey.horizons | {max(survey.horizons, default=0) + 1: name}
    return survey.model_copy(update={"horizons": horizons})


def with_horizons(survey: Survey, site: Site) -> Survey:
    """Return the survey with a new id for each of a site's horizons that has none yet."""
    return reduce(with_horizon, _horizon_names(site), survey)


class InterfaceNumbers:
    """Converts between interface numbers (from 1) and horizon ids, for a line's site and season.

    `stacks` holds each pattern's horizon ids from the top down, and none for a pattern that is out
    of season. `count` is the length of the longest stack.
    """

    def __init__(self, survey: Survey, line: SurveyLine) -> None:
        self.survey, self.site = survey, survey.site_of(line)
        self.in_season = self.site.in_season(line.group.settings.season)
        self.stacks = [
            [horizon_id(survey, name) for name in names] if is_in_season else []
            for names, is_in_season in zip(self.site.horizons, self.in_season, strict=True)
        ]
        self.count = max(map(len, self.stacks))

    def horizons(self, number: int) -> set[int | None]:
        """Return the ids of the horizons that have this interface number in some pattern."""
        return {stack[number - 1] for stack in self.stacks if len(stack) >= number}

    def numbers(self, horizon: int | None) -> set[int]:
        """Return the interface numbers that a horizon has in the patterns that contain it."""
        return {stack.index(horizon) + 1 for stack in self.stacks if horizon in stack}

    def unique_number(self, horizon: int | None) -> int | None:
        """Return a horizon's interface number, or None if that depends on the pattern.

        It is also None if another horizon has the same number in some pattern.
        """
        numbers = self.numbers(horizon)
        return min(numbers) if len(numbers) == 1 == len(self.horizons(min(numbers))) else None

    def reference(self, interface: int | str, pattern: int = -1) -> InterfaceRef:
        """Convert a horizon's name, or an interface number, to the form that picks store.

        A number's horizon is looked up in the pattern with the index `pattern`, or in all with -1.
        """
        if isinstance(interface, str):
            return InterfaceRef(horizon_id(self.survey, interface), None, named=True)
        in_pattern = self.stacks[pattern][interface - 1 : interface] if pattern >= 0 else []
        candidates = in_pattern or [*self.horizons(interface)]
        return InterfaceRef(candidates[0] if len(candidates) == 1 else None, interface)

    def resolve(self, ref: InterfaceRef) -> tuple[int | None, str]:
        """Convert a stored reference to (interface number, horizon name) under this site.

        The number is None if it is not known. The name is "" unless it is needed to identify the
        horizon. A horizon that the site lacks gives (None, "").
        """
        if ref.horizon is None:
            return (ref.number if ref.number and ref.number <= self.count else None), ""
        if number := self.unique_number(ref.horizon):
            return number, ""
        numbers, name = self.numbers(ref.horizon), self.survey.horizons[ref.horizon]
        if ref.number in numbers:
            return ref.number, name * ref.named
        return None, name * bool(numbers)


def with_group(survey: Survey, line_ids: Sequence[int], group: Group) -> tuple[Survey, list[str]]:
    """Give lines another `Group` (checkpoint, site and options), keeping their corrections.

    Return the new survey, and a note for each horizon that was treated as renamed.
    """
    before, notes = survey, dict[str, None]()
    for line_id in line_ids:
        survey = survey.with_line(survey.lines[line_id], group=group)
    other_lines = [line for line in before.lines.values() if line.id not in line_ids]
    other_sites = map(before.site_of, other_lines)
    in_use = {name.casefold() for site in other_sites for name in _horizon_names(site)}
    for line in (before.lines[line_id] for line_id in line_ids):
        old_site, site = before.site_of(line), before.site_of(survey.lines[line.id])
        # Without a site, names mean nothing unless the user gave them and the new site has them.
        kept = {before.horizons[horizon.id] for horizon in before.kept}
        by_number = not ((line.group.site and group.site) or kept & {*_horizon_names(site)})
        renamed = {} if site == old_site else _renamed_horizons(old_site, site, by_number)
        for old, new in renamed.items():
            notes[f"your corrections of the horizon '{old}' now apply to '{new}'"] = None
            if old.casefold() not in in_use and horizon_id(survey, new) is None:
                horizons = survey.horizons | {horizon_id(before, old): new}
                survey = survey.model_copy(update={"horizons": horizons})
        survey = with_horizons(survey, site)
        if line.group.site != group.site or line.group.options != group.options:
            survey = _migrate_line(before, survey, line, renamed, all_move=not other_lines)
    has_edits = before.holes or any(before.lines[n].corrections.picks for n in line_ids)
    return survey, [*notes] if has_edits else []


def _migrate_line(
    before: Survey, survey: Survey, line: SurveyLine, renamed: dict[str, str], all_move: bool
) -> Survey:
    """Return `survey` with a line's corrections and holes translated to its new site.

    `line` is from `before`, the survey with the old site. `renamed` maps old horizon names to new
    ones. Holes that belong to no line are translated only if `all_move`, that is, if every line of
    the survey gets the new site.
    """
    was, now = InterfaceNumbers(before, line), InterfaceNumbers(survey, survey.lines[line.id])
    ids = {horizon_id(before, old): horizon_id(survey, new) for old, new in renamed.items()}

    def migrate(ref: InterfaceRef) -> InterfaceRef:
        """Return the reference to the same interface under the new site."""
        if ref.horizon is not None:
            horizon = ids.get(ref.horizon, ref.horizon)
            is_unmoved = was.numbers(ref.horizon) == now.numbers(horizon)
            return InterfaceRef(horizon, ref.number if is_unmoved else None, ref.named)
        if not (candidates := {ids.get(old, old) for old in was.horizons(ref.number or 0)}):
            return ref
        # A number without a horizon becomes the number that shares most of its possible horizons.
        overlap = {
            n: len(candidates & now.horizons(n))
            for n in (ref.number, *range(1, now.count + 1))
            if n
        }
        number = max(overlap, key=overlap.__getitem__)
        return (
            InterfaceRef(None, number)
            if overlap[number]
            else InterfaceRef(min(filter(None, candidates)), None)
        )

    corrections = line.corrections
    patterns = _match_renamed(*([p.name for p in side.site.patterns] for side in (was, now)))
    materials = _match_renamed(*(_material_names(side.site) for side in (was, now)))
    changes = {
        "picks": tuple(
            pick._replace(interface=migrate(pick.interface)) for pick in corrections.picks
        ),
        "patterns": tuple(
            stretch.model_copy(update={"pattern": patterns.get(stretch.pattern, stretch.pattern)})
            for stretch in corrections.patterns
        ),
        "permittivity": {materials.get(k, k): span for k, span in corrections.permittivity.items()},
    }
    holes = {
        name: hole.model_copy(update={"depths_m": tuple((migrate(r), m) for r, m in hole.depths_m)})
        for name, hole in before.holes.items()
        if hole.line == line.id or (hole.line is None and all_move)
    }
    survey = survey.model_copy(update={"holes": survey.holes | holes})
    return survey.with_line(
        survey.lines[line.id], corrections=corrections.model_copy(update=changes)
    )


def _horizon_names(site: Site) -> list[str]:
    return list(dict.fromkeys(name for names in site.horizons for name in names))


def _material_names(site: Site) -> list[str]:
    return list(dict.fromkeys(layer.material for p in site.patterns for layer in p.layers))


def _match_renamed(old: list[str], new: list[str]) -> dict[str, str]:
    """Return {old name: new name} for names that were replaced at the same place in a list."""
    was, now = ([name.casefold() for name in names] for names in (old, new))
    return {
        old[i]: new[j]
        for kind, i1, i2, j1, j2 in SequenceMatcher(None, was, now, autojunk=False).get_opcodes()
        if kind == "replace" and i2 - i1 == j2 - j1
        for i, j in zip(range(i1, i2), range(j1, j2), strict=True)
        if was[i] not in now and now[j] not in was
    }


def _renamed_horizons(old: Site, new: Site, by_number: bool) -> dict[str, str]:
    """Return {old name: new name} for the horizons that seem renamed between two sites.

    With `by_number`, the horizons of the two deepest patterns are paired from the top down.
    Otherwise they are paired by the material above them, or failing that by their place in order.
    """
    if by_number:
        deepest = [max(site.horizons, key=len) for site in (old, new)]
        return dict(zip(*deepest, strict=False))
    bases = []
    for site, other in ((old, new), (new, old)):
        other_names = {name.casefold() for name in _horizon_names(other)}
        bases.append(
            {
                layer.material.casefold(): name
                for pattern, names in zip(site.patterns, site.horizons, strict=True)
                for layer, name in zip(pattern.layers, names, strict=False)
                if name.casefold() not in other_names
            }
        )
    same_base = {name: bases[1][above] for above, name in bases[0].items() if above in bases[1]}
    pairs = _match_renamed(_horizon_names(old), _horizon_names(new)).items()
    return {was: now for was, now in pairs if now not in same_base.values()} | same_base
