"""Editing a site through one pattern's stack of layers, so that its other patterns are kept."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Any

from gprnet.io.site_file import StackedLayer, common_materials, stacked_site
from gprnet.site import Pattern, Site, horizon_names
from gprnet.support.config import validate

# One of a pattern's layers, as in a site file.
LayerRow = dict[str, Any]


def pattern_stack(site: Site, pattern: Pattern) -> list[StackedLayer]:
    """Return a pattern's layers. One `may_lack` if another pattern is the same without it."""
    stacks = [_materials(p.model_dump()["layers"]) for p in site.patterns]
    materials = _materials(pattern.model_dump()["layers"])
    return [
        StackedLayer(
            **dict(layer),
            permittivity=site.material(layer).permittivity,
            may_lack=_without(materials, k) in stacks,
        )
        for k, layer in enumerate(pattern.layers)
    ]


def with_edited_stack(site: Site, pattern: Pattern, layers: Sequence[StackedLayer]) -> Site:
    """Return the site with `layers` in place of the `pattern_stack` of one of its patterns.

    A layer is changed or removed in every pattern that has it, and a new layer goes above the same
    layer in each. A new last layer extends only the edited pattern.
    """
    stacked = stacked_site(layers, max(site.radar.frequency_mhz), site.radar.window_ns)
    old, new = pattern_stack(site, pattern), stacked.patterns[0].model_dump()["layers"]
    origins = _match_layers([layer.material for layer in old], _materials(new))
    content, patterns = site.model_dump(), dict[Any, dict[str, Any]]()
    previous = {new[k]["material"]: site.material(pattern.layers[n]) for k, n in origins.items()}
    for name, material in stacked.materials.items():
        # The form has no losses, so they are kept unless a common material is newly chosen.
        like = site.materials.get(name) or (name not in common_materials() and previous.get(name))
        content["materials"][name] = dict(like or material, permittivity=material.permittivity)
    reduced = [_without(new, k) for k in range(len(new))]
    unwanted = [
        _materials(reduced[k]) for k, n in origins.items() if old[n].may_lack > layers[k].may_lack
    ]
    stacks: list[tuple[Pattern | None, list[LayerRow]]] = [
        (other, new if other == pattern else _edited_rows(other, old, new, origins))
        for other in site.patterns
    ]
    stacks += [(None, reduced[k]) for k, layer in enumerate(layers) if layer.may_lack]
    for source, rows in stacks:
        if not rows or _materials(rows) in unwanted:
            continue
        name, season = " over ".join(_materials(rows)), (source or pattern).season
        if source and source.name != " over ".join(layer.material for layer in source.layers):
            name = source.name
        rows = [rows[0] | {"top": None}, *rows[1:]]
        rows[-1] = rows[-1] | {"thickness_m": None}
        # An added pattern is needed only if no other has its layers.
        if source or all(_materials(rows) != _materials(p["layers"]) for p in patterns.values()):
            entry = {"name": name, "season": season, "layers": rows}
            patterns.setdefault((season, repr(rows)), entry)
    used = {row["material"].casefold() for entry in patterns.values() for row in entry["layers"]}
    materials = {k: v for k, v in content["materials"].items() if k.casefold() in used}
    return validate(Site, content | {"materials": materials, "patterns": [*patterns.values()]})


def _materials(rows: Sequence[LayerRow]) -> list[str]:
    """Return the material of each layer."""
    return [row["material"] for row in rows]


def _without(values: Sequence[Any], index: int) -> list[Any]:
    """Return the values except the one at `index`."""
    return [*values[:index], *values[index + 1 :]]


def _match_layers(old: list[str], new: list[str]) -> dict[int, int]:
    """Return the old index of each kept or renamed layer, by its new index, from the materials."""
    return {
        k: n
        for _, n0, n1, k0, k1 in SequenceMatcher(None, old, new).get_opcodes()
        for k, n in zip(range(k0, k1), range(n0, n1), strict=False)
    }


def _edited_rows(
    pattern: Pattern, old: list[StackedLayer], new: list[LayerRow], origins: dict[int, int]
) -> list[LayerRow]:
    """Return a pattern's layers with the edits that turned another's stack from `old` to `new`.

    Two layers are the same if they are the first, second, etc. of one material in their stacks.
    """
    rows, keys = pattern.model_dump()["layers"], horizon_names([layer.material for layer in old])
    targets, edited = {keys[n]: k for k, n in origins.items()}, list[LayerRow]()
    for key, row in zip(horizon_names(_materials(rows)), rows, strict=True):
        if (k := targets.get(key)) is not None:
            before, after = dict(old[origins[k]]), new[k]
            edited += new[max((n for n in origins if n < k), default=-1) + 1 : k]
            # A pattern keeps any thickness or name in which it differed from the edited one.
            changes = {name: value for name, value in after.items() if row[name] == before[name]}
            changes["thickness_m"] = changes.get("thickness_m") or row["thickness_m"]
            edited.append(row | changes | {"material": after["material"]})
        elif key not in keys:
            edited.append(row)
    return edited
