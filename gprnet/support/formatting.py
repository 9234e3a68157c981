"""Formatting of lengths, areas and volumes for reports, in metres or feet."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from gprnet.support.units import FOOT_M

_SUPERSCRIPTS = {1: "", 2: "²", 3: "³"}
# Significant digits of an amount, and of the half-width of its interval.
_DIGITS, _INTERVAL_DIGITS = 3, 2
# Doubling a depth drops one decimal when its leading digit is five or more.
_DEPTH_DIGIT_FACTOR = 2
# An error keeps a second digit only if its first is below this, as in 0.25 but 0.4.
_ONE_DIGIT_FROM = 3
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
# A length, area, volume or velocity in a message, or a range of them.
_METRIC_AMOUNT = re.compile(
    rf"(?<![^\s(±]){_NUMBER}(?: (?:to|by) {_NUMBER})? m(?P<power>[²³]?)(?!\w)"
)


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


def _justified_decimals(value: float, error: float) -> int:
    """Return the decimal places that an error justifies, for at most four digits of `value`."""
    if not 0 < error < math.inf:
        return _decimal_places(value, _DIGITS)
    decimals = _decimal_places(error / _ONE_DIGIT_FROM, 1)
    return min(decimals, _decimal_places(value, _DIGITS + 1)) if value else decimals


@dataclass(frozen=True)
class Units:
    """Formats amounts in metres, or in international feet if `feet` is set.

    With `small`, they are in millimetres or inches instead.
    """

    feet: bool = False
    small: bool = False

    @property
    def name(self) -> str:
        """The symbol of the length unit."""
        return ("m", "mm", "ft", "in")[2 * self.feet + self.small]

    @property
    def unit_m(self) -> float:
        """The length of one unit in metres."""
        return (1.0, 1e-3, FOOT_M, FOOT_M / 12)[2 * self.feet + self.small]

    def amount(self, value: float, power: int = 1) -> str:
        """Format a length, area or volume with its unit; `value` is in m, m² or m³ by `power`."""
        return f"{format_number(value / self.unit_m**power)} {self.name}{_SUPERSCRIPTS[power]}"

    def depth(self, value_m: float, typical_m: float) -> str:
        """Format a depth to about 1 % of `typical_m`, since no radar is more accurate.

        It serves where no error is known. Pass the same `typical_m` for all depths of a table,
        so that they have the same decimals.

        >>> Units().depth(0.6123, 0.61), Units().depth(12.345, 15), Units(True).depth(1, 1)
        ('0.61 m', '12.3 m', '3.28 ft')
        """
        decimals = _decimal_places(_DEPTH_DIGIT_FACTOR * typical_m / self.unit_m, _DIGITS)
        return f"{format_number(value_m / self.unit_m, decimals)} {self.name}"

    def measured(self, value_m: float, error_m: float, signed: bool = False) -> str:
        """Format a length to the last digit that its error justifies.

        >>> Units().measured(1.617, 0.4), Units().measured(1.617, 0.12), Units(True).measured(9, 2)
        ('1.6 m', '1.62 m', '30 ft')
        >>> Units().measured(-0.437, 0.4, signed=True), Units().measured(0.02, 0.4, signed=True)
        ('−0.4 m', '0.0 m')
        """
        value = value_m / self.unit_m
        text = format_number(value, _justified_decimals(value, abs(error_m) / self.unit_m))
        sign = "+" if signed and value > 0 and text.strip("0.") else ""
        return f"{sign}{text.replace('-', '−')} {self.name}"

    def interval(self, value: float, ends: Sequence[float], power: int = 1) -> str:
        """Format an amount and its interval (low, high), with the digits that it justifies.

        The nearer end sets the last digit. An end that is much farther away gets fewer.

        >>> Units().interval(15531.2, (12790, 18860), 3)
        '15,500 m³ (12,800 to 18,900)'
        >>> Units().interval(2.63, (0.14, 87.5))
        '2.6 m (0.1 to 88)'
        """
        scaled = [number / self.unit_m**power for number in (value, *ends)]
        errors = [abs(number - scaled[0]) for number in scaled]
        shared = _justified_decimals(scaled[0], min(filter(None, errors), default=0))
        texts = []
        for number, error in zip(scaled, errors, strict=True):
            decimals = min(shared, _decimal_places(error, _INTERVAL_DIGITS)) if error else shared
            # No amount is rounded to nothing.
            is_lost = number and not round(number, decimals)
            texts.append(format_number(number, _decimal_places(number, 1) if is_lost else decimals))
        return f"{texts[0]} {self.name}{_SUPERSCRIPTS[power]} ({texts[1]} to {texts[2]})"

    def convert_lengths(self, message: str) -> str:
        """Return a message with the metres that it quotes in these units, to as many digits.

        >>> Units(feet=True).convert_lengths("is 0.3 to 12.5 m thick, at 0.1 m/ns and 100 MHz")
        'is 0.98 to 41.0 ft thick, at 0.33 ft/ns and 100 MHz'
        """

        def number(text: str, power: int) -> str:
            value = float(text) / self.unit_m**power
            digits = len(re.sub(r"e.*|\D", "", text).strip("0"))
            if digits <= _INTERVAL_DIGITS:
                return format_brief(value)
            return format_number(value, _decimal_places(value, digits))

        def amount(match: re.Match[str]) -> str:
            power = [*_SUPERSCRIPTS.values()].index(match["power"]) + 1
            text = re.sub(_NUMBER, lambda found: number(found[0], power), match[0])
            return text.replace(" m", f" {self.name}")

        return _METRIC_AMOUNT.sub(amount, message) if self.feet else message


METRES = Units()
