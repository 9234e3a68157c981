"""Between horizons' ids and the interfaces of a site, also when the site changes."""

from collections.abc import Sequence
from difflib import SequenceMatcher

from gprnet.site import Site
from gprnet.store.survey import Group, InterfaceRef, Survey, SurveyLine


def horizon_id(survey: Survey, name: str) -> int | None:
    ids = {label.casefold(): number for number, label in survey.horizons.items()}
    return ids.get(name.casefold())


def with_horizons(survey: Survey, site: Site) -> Survey:
    """Return the survey with an id for each horizon of a site."""
    for name in _horizon_names(site):
        if horizon_id(survey, name) is None:
            horizons = survey.horizons | {max(survey.horizons, default=0) + 1: name}
            survey = survey.model_copy(update={"horizons": horizons})
    return survey


class InterfaceNumbers:
    """Which horizon each interface of one line can be, given its site and its season."""

    def __init__(self, survey: Survey, line: SurveyLine) -> None:
        self.survey, self.site = survey, line.site
        self.in_season = self.site.in_season(line.group.settings.season)
        self.stacks = [
            [horizon_id(survey, name) for name in names] if is_in_season else []
            for names, is_in_season in zip(self.site.horizons, self.in_season, strict=True)
        ]
        self.count = max(map(len, self.stacks))

    def horizons(self, number: int) -> set[int | None]:
        return {stack[number - 1] for stack in self.stacks if len(stack) >= number}

    def numbers(self, horizon: int | None) -> set[int]:
        return {stack.index(horizon) + 1 for stack in self.stacks if horizon in stack}

    def unique_number(self, horizon: int | None) -> int | None:
        """Return the number that means this horizon and no other in every pattern, if one does."""
        numbers = self.numbers(horizon)
        return min(numbers) if len(numbers) == 1 == len(self.horizons(min(numbers))) else None

    def reference(self, interface: int | str, pattern: int = -1) -> InterfaceRef:
        """Refer to an interface by its horizon's name, or by its number under a pattern."""
        if isinstance(interface, str):
            return InterfaceRef(horizon_id(self.survey, interface), None, named=True)
        in_pattern = self.stacks[pattern][interface - 1 : interface] if pattern >= 0 else []
        candidates = in_pattern or [*self.horizons(interface)]
        return InterfaceRef(candidates[0] if len(candidates) == 1 else None, interface)

    def resolve(self, ref: InterfaceRef) -> tuple[int | None, str]:
        """Return an interface's number if it is known, and its name if the number says less.

        A horizon that the site lacks has neither.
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
    """Give lines another group, and carry their corrections over to its site.

    Returns:
        The new survey, and a note for each horizon that was taken to be renamed.
    """
    before, notes = survey, dict[str, None]()
    for line_id in line_ids:
        survey = survey.with_line(survey.lines[line_id], group=group)
    other_lines = [line for line in before.lines.values() if line.id not in line_ids]
    in_use = {name.casefold() for line in other_lines for name in _horizon_names(line.site)}
    for line in (before.lines[line_id] for line_id in line_ids):
        site, by_number = survey.lines[line.id].site, not (line.group.site and group.site)
        renamed = {} if site == line.site else _renamed_horizons(line.site, site, by_number)
        for old, new in renamed.items():
            notes[f"what you said of the horizon '{old}' now holds for '{new}'"] = None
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
    """`line` is as it was `before`. If it is `alone`, no other line keeps the old site."""
    was, now = InterfaceNumbers(before, line), InterfaceNumbers(survey, survey.lines[line.id])
    ids = {horizon_id(before, old): horizon_id(survey, new) for old, new in renamed.items()}

    def migrate(ref: InterfaceRef) -> InterfaceRef:
        if ref.horizon is not None:
            horizon = ids.get(ref.horizon, ref.horizon)
            is_unmoved = was.numbers(ref.horizon) == now.numbers(horizon)
            return InterfaceRef(horizon, ref.number if is_unmoved else None, ref.named)
        if not (candidates := {ids.get(old, old) for old in was.horizons(ref.number or 0)}):
            return ref
        # A bare number moves to the one that shares most of the horizons which it could mean.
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
    """Pair the names that have gone with those that stand at their very places."""
    was, now = ([name.casefold() for name in names] for names in (old, new))
    return {
        old[i]: new[j]
        for kind, i1, i2, j1, j2 in SequenceMatcher(None, was, now, autojunk=False).get_opcodes()
        if kind == "replace" and i2 - i1 == j2 - j1
        for i, j in zip(range(i1, i2), range(j1, j2), strict=True)
        if was[i] not in now and now[j] not in was
    }


def _renamed_horizons(old: Site, new: Site, by_number: bool) -> dict[str, str]:
    """A horizon is renamed if another takes its place, or becomes the base of the same material."""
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
