"""Rewording of the library's messages for the page, in terms of its controls and its unit."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gprnet.support.formatting import Units

# The label of the control that stands for each flag. The page links a quoted label to its control.
CONTROLS = {
    "--borehole-unit": "Borehole unit",
    "--columns": "Columns",
    "--crs": "Coordinate system",
    "--dem": "Heights",
    "--design": "Design",
    "--encoding": "Code page",
    "--lane": "Lane",
    "--site": "Ground",
    "--start-chainage": "Start chainage",
    "--time-zero-ns": "Time zero",
}
# These controls exist only if the page was opened on a folder of radar files.
RADAR_CONTROLS = {
    "--antenna-offset-m": "Antenna offset",
    "--channel": "Channel",
    "--frequency-mhz": "Frequency",
    "--grid": "Taped grid",
    "--sample-interval-ns": "Sample interval",
    "--season": "Season",
    "--trace-spacing-m": "Trace spacing",
    "--track": "Positions",
}
# The keys under which the server's replies hold messages.
_MESSAGE_KEYS = "error", "warnings", "unread"
_FLAG = re.compile(r"(?<![^\s(])--[a-z]+(?:-[a-z]+)*\b(?!\.\w)")
_REPHRASINGS = (
    (r" or --permittivity( LOW,HIGH)?", ""),
    (r"\b(give( a)?|predict it with) (?=--)", "set "),
    (r"\ba (?=--)", ""),
    (r"^(patterns\[\d+\]\.)?layers\[(\d+)\]\.thickness_m:", r"Thickness of layer \2:"),
    (r"radar\.window_ns = (\S+); lengthen the window or", r"the record's end at \1 ns;"),
)
_QUOTED = r"""(?<!\w)'[^']*'(?!\w)|"[^"]*\""""


class PageWording:
    """Rewords the messages in the server's replies.

    Args:
        has_radar: Whether the page has the `RADAR_CONTROLS`.
        units: The unit that the user chose.
        home: The folder whose files are named without their path.
        names: The user's names for lines, holes and files, which are never reworded.
    """

    def __init__(self, has_radar: bool, units: Units, home: Path, names: Iterable[str]) -> None:
        self.controls = CONTROLS | (RADAR_CONTROLS if has_radar else {})
        self.units, self.home = units, home
        with_lengths = (re.escape(name) for name in names if re.search(r"\d m\b", name))
        self._verbatim = f"({'|'.join([*with_lengths, _QUOTED])})"

    def reply(self, value: Any, is_message: bool = False) -> Any:
        """Return a reply's JSON value with all of its messages reworded."""
        if isinstance(value, dict):
            return {k: self.reply(v, is_message or k in _MESSAGE_KEYS) for k, v in value.items()}
        if is_message and isinstance(value, list | tuple):
            return [self.message(text) for text in value]
        return self.message(value) if is_message and value else value

    def message(self, text: str) -> str:
        """Return a message that names controls for flags, less the advice that has no control.

        >>> wording = PageWording(False, Units(feet=True), Path("lines"), [])
        >>> wording.message("x and y lie 3.21 m apart; check --crs; or add --overwrite")
        'x and y lie 10.5 ft apart; check “Coordinate system”'
        """
        text = text.replace(f"{self.home}{os.sep}", "")
        for pattern, replacement in _REPHRASINGS:
            text = re.sub(pattern, replacement, text)
        text = _FLAG.sub(lambda m: f"“{c}”" if (c := self.controls.get(m[0])) else m[0], text)
        text = re.sub(rf",? or {_FLAG.pattern}[^;]*| \({_FLAG.pattern}[^)]*\)", "", text)
        cause, *advice = re.split(r"(?=; |\. [A-Z])", text)
        cause = _FLAG.sub(lambda flag: flag[0][2:].replace("-", " "), cause)
        text = cause + "".join(clause for clause in advice if not _FLAG.search(clause))
        parts = re.split(self._verbatim, text)
        parts[::2] = map(self.units.convert_lengths, parts[::2])
        return "".join(parts)
