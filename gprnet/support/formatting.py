"""Formatting of lengths, areas and volumes for reports, in metres or feet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gprnet.support.units import FOOT_M

_SUPERSCRIPTS = {1: "", 2: "²", 3: "³"}
# Significant digits of an amount, and of the half-width of its interval.
_DIGITS, _INTERVAL_DIGITS = 3, 2
# Doubling a depth drops one decimal when its leading digit is five or more.
_DEPTH_DIGIT_FACTOR = 2


def format_number(value: float, decimals: int | None = None) -> str:
    """Format a number without an exponent, by default to three significant digits.

    Negative `decimals` round to tens, hundreds and so on.

    >>> format_number(15531.2), format_number(0.04567), format_number(1.5, 2)
    ('15,500', '0.0457', '1.50')
    """
    decimals = _decimal_places(value, _DIGITS) if decimals is None else decimals
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def format_brief(value: float) -> str:
    """Format an error or the end of a range, to at most two significant digits.

    >>> format_brief(0.04567), format_brief(8.0), format_brief(1530)
    ('0.046', '8', '1,500')
    """
    text = format_number(value, _decimal_places(value, _INTERVAL_DIGITS))
    return text.rstrip("0").rstrip(".") if "." in text else text


def _decimal_places(value: float, digits: int) -> int:
    """Return the number of decimal places that shows `digits` significant digits."""
    return digits - 1 - math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0


@dataclass(frozen=True)
class Units:
    """Formats amounts in metres, or in international feet if `feet` is set."""

    feet: bool = False

    @property
    def name(self) -> str:
        """The symbol of the length unit."""
        return "ft" if self.feet else "m"

    @property
    def unit_m(self) -> float:
        """The length of one unit in metres."""
        return FOOT_M if self.feet else 1.0

    def amount(self, value: float, power: int = 1) -> str:
        """Format a length, area or volume with its unit; `value` is in m, m² or m³ by `power`."""
        return f"{format_number(value / self.unit_m**power)} {self.name}{_SUPERSCRIPTS[power]}"

    def depth(self, value_m: float, typical_m: float) -> str:
        """Format a depth to about 1 % of `typical_m`, since no radar is more accurate.

        Pass the same `typical_m` for all depths of a table, so that they have the same decimals.

        >>> Units().depth(0.6123, 0.61), Units().depth(12.345, 15), Units(True).depth(1, 1)
        ('0.61 m', '12.3 m', '3.28 ft')
        """
        decimals = _decimal_places(_DEPTH_DIGIT_FACTOR * typical_m / self.unit_m, _DIGITS)
        return f"{format_number(value_m / self.unit_m, decimals)} {self.name}"

    def interval(self, value: float, ends: Sequence[float], power: int = 1) -> str:
        """Format an amount and its interval (low, high), with the digits that it justifies.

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
