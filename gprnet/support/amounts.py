"""Lengths, areas and volumes as a client reads them: few digits, and feet on request."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gprnet.support.units import FOOT_M

_SUPERSCRIPTS = {1: "", 2: "²", 3: "³"}
# Of an amount, and of the half-width of its interval.
_DIGITS, _INTERVAL_DIGITS = 3, 2
# From a first digit of five upward, two digits say enough.
_DEPTH_DIGIT_FACTOR = 2


def format_number(value: float, decimals: int | None = None) -> str:
    """The number without an exponent, by default to three digits.

    Negative `decimals` round it to tens or more.

    >>> plain_number(15531.2), plain_number(0.04567), plain_number(1.5, 2)
    ('15,500', '0.0457', '1.50')
    """
    decimals = _decimal_places(value, _DIGITS) if decimals is None else decimals
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def format_brief(value: float) -> str:
    """Two digits at most, for an error or the end of a range.

    >>> brief_number(0.04567), brief_number(8.0), brief_number(1530)
    ('0.046', '8', '1,500')
    """
    text = format_number(value, _decimal_places(value, _INTERVAL_DIGITS))
    return text.rstrip("0").rstrip(".") if "." in text else text


def _decimal_places(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0


@dataclass(frozen=True)
class Units:
    """Metres, or with `feet` international feet."""

    feet: bool = False

    @property
    def name(self) -> str:
        """Of a length."""
        return "ft" if self.feet else "m"

    @property
    def unit_m(self) -> float:
        """In one unit of length."""
        return FOOT_M if self.feet else 1.0

    def amount(self, value: float, power: int = 1) -> str:
        """A length, area or volume with its unit. `value` is in metres to the `power` 1, 2 or 3."""
        return f"{format_number(value / self.unit_m**power)} {self.name}{_SUPERSCRIPTS[power]}"

    def depth(self, value_m: float, typical_m: float) -> str:
        """To about a hundredth of a usual depth, as no radar is better.

        All of a table's depths share one `usual_m`, so that they have the same decimals.

        >>> Units().depth(0.6123, 0.61), Units().depth(12.345, 15), Units(True).depth(1, 1)
        ('0.61 m', '12.3 m', '3.28 ft')
        """
        decimals = _decimal_places(_DEPTH_DIGIT_FACTOR * typical_m / self.unit_m, _DIGITS)
        return f"{format_number(value_m / self.unit_m, decimals)} {self.name}"

    def interval(self, value: float, ends: Sequence[float], power: int = 1) -> str:
        """An `amount` with its interval's `ends`, the lower first, and no needless digits.

        >>> Units().interval(15531.2, (12790, 18860), 3)
        '15,500 m³ (12,800 to 18,900)'
        """
        scaled = [number / self.unit_m**power for number in (value, *ends)]
        decimals = _decimal_places(scaled[0], _DIGITS + 1)
        if ends[1] > ends[0]:
            decimals = min(decimals, _decimal_places((scaled[2] - scaled[1]) / 2, _INTERVAL_DIGITS))
        decimals = max(decimals, _decimal_places(scaled[0], _INTERVAL_DIGITS))
        middle, low, high = (format_number(number, decimals) for number in scaled)
        return f"{middle} {self.name}{_SUPERSCRIPTS[power]} ({low} to {high})"
