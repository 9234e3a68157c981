"""The quantities that are mapped: interface depths, horizon depths and material thicknesses."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gprnet.errors import GprnetError, suggestion
from gprnet.support.units import Array
from gprnet.survey.lines import PlacedLine
from gprnet.survey.picks import SurveyPicks

SURFACE = "surface"


class Quantity(NamedTuple):
    """A depth or thickness at each trace of a survey, with errors as in `SurveyPicks`.

    Attributes:
        name: The name of the horizon or material, or empty.
        value_m: The depth or thickness, NaN where it is unknown.
        absent: A mask of the traces at which there is nothing to map.
        sign: (traces, interfaces): 1 for a depth that is added, and -1 for one that is subtracted.
    """

    name: str
    value_m: Array
    pick_error_m: Array
    velocity_error_m: Array
    absent: Array
    sign: Array

    def rows(self, rows: Array) -> "Quantity":
        """Return the quantity at the selected traces only."""
        return Quantity(self.name, *(part[rows] for part in self[1:]))


def _combine(picks: SurveyPicks, name: str, sign: Array, known: Array, absent: Array) -> Quantity:
    """Return a depth or thickness, with its errors, as a signed sum of interface depths.

    `sign` is 1, -1 or 0 for each (trace, interface). The value is NaN at traces that are not
    `known`, and `absent` marks the traces with nothing to map.
    """

    def total(values: Array, weights: Array) -> Array:
        """Return each trace's weighted sum over the interfaces used, or NaN where unknown."""
        return np.where(known, np.where(sign != 0, values * weights, 0).sum(1), np.nan)

    pick_m = np.sqrt(total(picks.pick_error_m**2, np.abs(sign)))
    velocity_m = np.sqrt(total(picks.velocity_error_m**2, sign).clip(0))
    return Quantity(name, total(picks.depth_m, sign), pick_m, velocity_m, absent, sign)


def interface_depth(picks: SurveyPicks, k: int) -> Quantity:
    """Return the depth of interface `k`, counted from 0, whichever horizon it is."""
    sign = np.zeros(picks.depth_m.shape, np.int8)
    sign[:, k] = 1
    names = np.unique(picks.horizon[np.isfinite(picks.depth_m[:, k]), k].astype(str))
    return _combine(picks, " or ".join(names), sign, sign[:, k] > 0, picks.absent[:, k])


def horizon_depths(
    picks: SurveyPicks, lines: list[PlacedLine], left_out: Collection[str] = ()
) -> list[Quantity]:
    """Return the depth of each horizon that any line shows and is not `left_out`, from the top."""
    known, depths = np.concatenate([line.pattern >= 0 for line in lines]), []
    for name in dict.fromkeys(picks.horizon.T[np.isfinite(picks.depth_m.T)]):
        if not name or name in left_out:
            continue
        mask = picks.horizon == name
        absent = (known & ~mask.any(1)) | (mask & picks.absent).any(1)
        depths.append(_combine(picks, name, mask.astype(np.int8), mask.any(1), absent))

    def typical_position(depth: Quantity) -> tuple[float, float]:
        """Return a horizon's median interface index and median depth, to sort by."""
        known = np.isfinite(depth.value_m)
        return np.median(depth.sign[known].argmax(1)), np.median(depth.value_m[known])

    return sorted(depths, key=typical_position)


def thickness_between(picks: SurveyPicks, top: Quantity | None, base: Quantity) -> Quantity:
    """Return the thickness from one horizon's depth, or from the surface, down to another's."""
    if top is None:
        return base._replace(name=f"{SURFACE} to {base.name}")
    is_known = base.value_m >= top.value_m
    sign, name = (base.sign - top.sign) * is_known[:, None], f"{top.name} to {base.name}"
    return _combine(picks, name, sign, is_known, top.absent | base.absent)


def named_thickness(picks: SurveyPicks, depths: list[Quantity], top: str, base: str) -> Quantity:
    """Return the thickness between two of the horizons in `depths`, which the user has named."""
    by_name: dict[str, Quantity] = {depth.name.casefold(): depth for depth in depths}
    for name in [base] if top.casefold() == SURFACE else [top, base]:
        if name.casefold() not in by_name:
            advice = suggestion(name, [depth.name for depth in depths])
            raise GprnetError(f"no mapped line shows a horizon '{name}'; {advice}")
    thickness = thickness_between(picks, by_name.get(top.casefold()), by_name[base.casefold()])
    if not (thickness.value_m > 0).any():
        raise GprnetError(f"no trace shows '{top}' above '{base}'")
    return thickness


def successive_thicknesses(picks: SurveyPicks, depths: list[Quantity]) -> list[Quantity]:
    """Return the thickness above each horizon, up to the nearest that covers most of it."""
    thicknesses = []
    for number, base in enumerate(depths):
        half = np.isfinite(base.value_m).sum() / 2
        tops = [top for top in depths[:number] if (base.value_m > top.value_m).sum() > half]
        thicknesses.append(thickness_between(picks, tops[-1] if tops else None, base))
    return thicknesses


def material_thicknesses(picks: SurveyPicks, lines: list[PlacedLine]) -> list[Quantity]:
    """Return each material's thickness under every trace, for those whose base is found.

    The thickness is 0 where the trace's pattern lacks the material.
    """
    stacks, index = dict[tuple[str, ...], int](), []
    spelling = dict[str, str]()
    for line in lines:
        stack_numbers = [
            stacks.setdefault(
                tuple(spelling.setdefault(m.casefold(), m) for m in materials), len(stacks)
            )
            for materials in line.record.get("patterns", {}).values()
        ]
        index.append(np.array([*stack_numbers, -1])[line.pattern])
    pattern, width, thicknesses = np.concatenate(index), picks.depth_m.shape[1], []
    for name in spelling.values():
        above = {m for stack in stacks if name in stack for m in stack[: stack.index(name) + 1]}
        sign = np.zeros((len(stacks) + 1, width), np.int8)
        open_ended = np.zeros(len(stacks) + 1, bool)
        for number, stack in enumerate(stacks):
            inside = np.array([m == name for m in stack] + [False] * width, np.int8)
            sign[number] = -np.diff(inside)[:width]
            # If the stack ends in or above the material, its thickness is unknown, not zero.
            open_ended[number] = stack[-1] == name or (name not in stack and stack[-1] in above)
            open_ended[number] |= inside[width:].any()
        bounds = sign[pattern] != 0
        # Where the pattern is unknown, a mark of absence is matched by its horizon.
        bounds |= (pattern < 0)[:, None] & np.isin(picks.horizon, [*set(picks.horizon[bounds])])
        absent = open_ended[pattern] | (bounds & picks.absent).any(1)
        thickness = _combine(picks, name, sign[pattern], (pattern >= 0) & ~absent, absent)
        thicknesses += [thickness] if (thickness.value_m > 0).any() else []
    return thicknesses
