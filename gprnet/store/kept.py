"""Edits of discovered horizons. Each applies to all lines, and returns a new survey."""

from collections.abc import Sequence

from gprnet.errors import GprnetError
from gprnet.site import MAX_LAYERS
from gprnet.store.edits import with_picks
from gprnet.store.horizons import horizon_id, with_horizon, with_horizons
from gprnet.store.survey import Anchor, InterfaceRef, KeptHorizon, Survey

MAX_NAME_LENGTH = 60


def keep_horizon(
    survey: Survey, name: str, anchors: Sequence[Anchor], order: Sequence[str], hidden: bool = False
) -> Survey:
    """Return the survey with a horizon kept or `hidden`, and with any new `anchors` added to it.

    `order` holds the names of the survey's horizons from the top down.
    """
    survey = with_horizon(survey, name)
    kept = {horizon.id: horizon for horizon in survey.kept}
    # Horizons that were picked by number are kept as well, since their numbers are about to change.
    refs = [
        pick.interface
        for line in survey.lines.values()
        if not line.group.site
        for pick in line.corrections.picks
    ]
    if not any(line.group.site for line in survey.lines.values()):
        refs += [ref for hole in survey.holes.values() for ref, _ in hole.depths_m]
    used = (ref.horizon for ref in refs if survey.horizons.get(ref.horizon or 0) in order)
    kept = {own: KeptHorizon(id=own) for own in used if own} | kept
    own = horizon_id(survey, name)
    assert own
    old = kept[own].anchors if own in kept else ()
    kept[own] = KeptHorizon(id=own, hidden=hidden, anchors=(*dict.fromkeys([*old, *anchors]),))
    if sum(not horizon.hidden for horizon in kept.values()) >= MAX_LAYERS:
        raise GprnetError(f"at most {MAX_LAYERS - 1} horizons can be kept; hide or join some")
    places = {label: place for place, label in enumerate(order)}
    ordered = sorted(kept, key=lambda key: places.get(survey.horizons[key], len(order)))
    return with_kept(survey, [kept[key] for key in ordered])


def release_horizon(survey: Survey, name: str) -> Survey:
    """Return the survey with a horizon no longer kept or hidden, and so without the user's name.

    A horizon with picks or holes must stay kept. If it was hidden, it is shown again.
    """
    own = horizon_id(survey, name)
    refs = [pick.interface for line in survey.lines.values() for pick in line.corrections.picks]
    refs += [ref for hole in survey.holes.values() for ref, _ in hole.depths_m]
    if not any(own and ref.horizon == own for ref in refs):
        return with_kept(survey, [horizon for horizon in survey.kept if horizon.id != own])
    if not any(horizon.id == own and horizon.hidden for horizon in survey.kept):
        raise GprnetError(f"'{name}' has pins or boreholes; remove them first, or hide it")
    return keep_horizon(survey, name, (), [survey.horizons[horizon.id] for horizon in survey.kept])


def with_kept(survey: Survey, kept: Sequence[KeptHorizon]) -> Survey:
    """Return the survey with these kept horizons, and with ids for any unnamed ones below them."""
    survey = survey.model_copy(update={"kept": tuple(kept)})
    for line in survey.lines.values():
        survey = with_horizons(survey, survey.site_of(line))
    return survey


def checked_name(name: str, others: Sequence[str]) -> str:
    """Return a horizon's new name without outer spaces, or raise an error if it cannot be used.

    `others` are the names of the other discovered horizons.
    """
    if not 0 < len(name := " ".join(name.split())) <= MAX_NAME_LENGTH:
        raise GprnetError(f"a horizon's name must have 1 to {MAX_NAME_LENGTH} characters")
    if name.isdecimal() or name.casefold() == "surface":
        raise GprnetError("a horizon's name cannot be a number or 'surface', which have other uses")
    if name.casefold() in map(str.casefold, others):
        raise GprnetError(
            f"another horizon is called '{name}'; join the two, or choose another name"
        )
    return name


def rename_horizon(survey: Survey, name: str, new_name: str) -> Survey:
    """Return the survey with a kept horizon renamed. Its picks and holes stay on it."""
    own, other = horizon_id(survey, name), horizon_id(survey, new_name)
    if other in (None, own):
        renamed = survey.model_copy(update={"horizons": survey.horizons | {own: new_name}})
        return with_kept(renamed, survey.kept)
    # The name belongs to a site's horizon, or to an unused one, so this horizon becomes that one.
    kept = [h.model_copy(update={"id": other}) if h.id == own else h for h in survey.kept]
    return _move_references(with_kept(survey, kept), own, other)


def join_horizons(survey: Survey, name: str, other_name: str) -> Survey:
    """Return the survey with the anchors, picks and holes of one kept horizon given to `name`."""
    own, other = horizon_id(survey, name), horizon_id(survey, other_name)
    (anchors,) = (horizon.anchors for horizon in survey.kept if horizon.id == other)
    kept = [
        horizon.model_copy(update={"anchors": horizon.anchors + anchors * (horizon.id == own)})
        for horizon in survey.kept
        if horizon.id != other
    ]
    return _move_references(with_kept(survey, kept), other, own)


def _move_references(survey: Survey, old: int | None, new: int | None) -> Survey:
    """Return the survey with the picks and holes of one horizon id moved to another."""

    def moved(ref: InterfaceRef) -> InterfaceRef:
        return InterfaceRef(new, None, ref.named) if ref.horizon == old else ref

    for line in survey.lines.values():
        picks = [pick._replace(interface=moved(pick.interface)) for pick in line.corrections.picks]
        if not line.group.site and picks != [*line.corrections.picks]:
            survey = with_picks(survey, line, picks)
    holes = {
        name: hole.model_copy(update={"depths_m": tuple((moved(r), m) for r, m in hole.depths_m)})
        for name, hole in survey.holes.items()
    }
    return survey.model_copy(update={"holes": holes})
