"""What is mapped: the depth of an interface or a horizon, or a material's thickness."""

from typing import NamedTuple

import numpy as np

from gprnet.support.units import Array
from gprnet.survey.lines import PlacedLine
from gprnet.survey.picked import Picked


class Quantity(NamedTuple):
    """One value for each trace of a survey, with errors as in `Picked`.

    Attributes:
        name: A horizon's or a material's, or empty.
        value_m: NaN where the trace does not tell.
        own_error_m: That of its picks.
        velocity_error_m: That which the survey shares.
        denied: Where the trace says that there is nothing to map.
        sign: (traces, interfaces): 1 for a depth that it adds, and -1 for one that it subtracts.
    """

    name: str
    value_m: Array
    own_error_m: Array
    velocity_error_m: Array
    denied: Array
    sign: Array

    def rows(self, chosen: Array) -> "Quantity":
        """Some of the traces."""
        return Quantity(self.name, *(part[chosen] for part in self[1:]))


def _quantity(picked: Picked, name: str, sign: Array, told: Array, denied: Array) -> Quantity:
    def total(values: Array, weights: Array) -> Array:
        return np.where(told, np.where(sign != 0, values * weights, 0).sum(1), np.nan)

    own_m = np.sqrt(total(picked.own_error_m**2, np.abs(sign)))
    velocity_m = np.sqrt(total(picked.velocity_error_m**2, sign).clip(0))
    return Quantity(name, total(picked.depth_m, sign), own_m, velocity_m, denied, sign)


def interface_depth(picked: Picked, k: int) -> Quantity:
    """Whichever horizon is that interface, counted from 0."""
    sign = np.zeros(picked.depth_m.shape, np.int8)
    sign[:, k] = 1
    seen = np.unique(picked.horizon[np.isfinite(picked.depth_m[:, k]), k].astype(str))
    return _quantity(picked, " or ".join(seen), sign, sign[:, k] > 0, picked.absent[:, k])


def horizon_depths(picked: Picked, lines: list[PlacedLine]) -> list[Quantity]:
    """Each horizon that any line shows, from the top down."""
    known, found = np.concatenate([line.pattern >= 0 for line in lines]), []
    for name in dict.fromkeys(picked.horizon.T[np.isfinite(picked.depth_m.T)]):
        at = picked.horizon == name
        denied = (known & ~at.any(1)) | (at & picked.absent).any(1)
        found += [_quantity(picked, name, at.astype(np.int8), at.any(1), denied)] if name else []

    def usual_place(own: Quantity) -> tuple[float, float]:
        known = np.isfinite(own.value_m)
        return np.median(own.sign[known].argmax(1)), np.median(own.value_m[known])

    return sorted(found, key=usual_place)


def material_thicknesses(picked: Picked, lines: list[PlacedLine]) -> list[Quantity]:
    """Each material whose top and base any line shows. Where a pattern lacks it, it is nothing."""
    stacks, index = dict[tuple[str, ...], int](), []
    spelling = dict[str, str]()
    for line in lines:
        own = [
            stacks.setdefault(
                tuple(spelling.setdefault(m.casefold(), m) for m in each), len(stacks)
            )
            for each in line.record.get("patterns", {}).values()
        ]
        index.append(np.array([*own, -1])[line.pattern])
    pattern, width, found = np.concatenate(index), picked.depth_m.shape[1], []
    for name in spelling.values():
        above = {m for own in stacks if name in own for m in own[: own.index(name) + 1]}
        sign = np.zeros((len(stacks) + 1, width), np.int8)
        open_ended = np.zeros(len(stacks) + 1, bool)
        for number, stack in enumerate(stacks):
            inside = np.array([m == name for m in stack] + [False] * width, np.int8)
            sign[number] = -np.diff(inside)[:width]
            # The radar's view ends in it or above it, so its thickness there is unknown, not nil.
            open_ended[number] = stack[-1] == name or (name not in stack and stack[-1] in above)
            open_ended[number] |= inside[width:].any()
        bounds = sign[pattern] != 0
        # Under a trace without a pattern, a mark of absence is known by its horizon.
        bounds |= (pattern < 0)[:, None] & np.isin(picked.horizon, [*set(picked.horizon[bounds])])
        denied = open_ended[pattern] | (bounds & picked.absent).any(1)
        own_thickness = _quantity(picked, name, sign[pattern], (pattern >= 0) & ~denied, denied)
        found += [own_thickness] if (own_thickness.value_m > 0).any() else []
    return found
