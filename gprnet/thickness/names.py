"""The names under which a client reads a site's horizons and layers."""

import re

from gprnet.plotting.colours import horizon_label
from gprnet.site import Site, horizon_names


def horizon_labels(site: Site) -> list[list[list[str]]]:
    """Return the names of each interface of each pattern.

    A horizon that the site names keeps that name. Otherwise the materials on its two sides give
    its usual names in hydrogeology, of which it can have two, or else "top of" the lower one.
    """
    labels = []
    for pattern, horizons in zip(site.patterns, site.horizons, strict=True):
        words = [{*re.split(r"[\W_]+", layer.material.casefold())} for layer in pattern.layers]
        row = list[list[str]]()
        for k, (horizon, layer) in enumerate(zip(horizons, pattern.layers[1:], strict=True)):
            above, below = words[k], words[k + 1]
            is_named = {
                "water table": above & {"dry", "unsaturated"} and "saturated" in below,
                "permafrost top": "permafrost" in below - above,
                "permafrost base": "permafrost" in above - below and "saturated" not in below,
                "bedrock": "bedrock" in below - above,
            }
            used = {name for names in row for name in names}
            usual = [name for name, fits in is_named.items() if fits and name not in used]
            row.append((not layer.top and usual) or [horizon_label(horizon, site.materials)])
        labels.append(row)
    return labels


def layer_labels(site: Site) -> list[list[list[str]]]:
    """Return the name of the layer above each interface of each pattern, in a list of its own."""
    spelling = {name.casefold(): name for name in reversed(site.materials)}
    stacks = ([spelling[own.material.casefold()] for own in p.layers[:-1]] for p in site.patterns)
    return [[[name] for name in horizon_names(stack)] for stack in stacks]
