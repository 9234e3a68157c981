"""Matching the line names in a table to radar files."""

import re
from collections.abc import Sequence
from pathlib import Path

# MALÅ ends a name in _A1, ImpulseRadar in _0 after a padded number, and others in _CH1.
_CHANNEL = re.compile(r"(?<=\d)[_ -]+(?:[a-z]|ch|chan|channel)[_ ]?\d{1,2}$|(?<=0\d\d)_\d{1,2}$")


def without_channel(path: Path) -> str:
    """Return a file's stem in lower case, without any channel suffix.

    >>> [without_channel(Path(name)) for name in ("DAT_0003_A1.rd3", "b_0001_0.iprb", "g2_7.dzt")]
    ['dat_0003', 'b_0001', 'g2_7']
    """
    stem = path.stem.casefold()
    if path.suffix.lower() == ".iprb":
        return re.sub(r"(?<=\d)_a?\d{1,2}$", "", stem)
    return _CHANNEL.sub("", stem)


def match_line_names(names: Sequence[str], path: Path | None) -> list[bool]:
    """Return whether each line name from a table refers to the radar file at `path`.

    A name matches the file's stem, or else the last number in it. If `path` is None, all match.
    """
    if path is None:
        return [True] * len(names)
    stem, bases = (
        without_channel(path),
        [re.split(r"[/\\]", name.casefold())[-1] for name in names],
    )
    for spellings in ({path.stem.casefold(), path.name.casefold()}, {stem}):
        if any(matches := [name in spellings for name in bases]):
            return matches
    digits = re.findall(r"\d+", stem)
    numbers = (re.fullmatch(r"(\d+)(?:[.,]0*)?", name) for name in names)
    return [bool(digits and m and m[1].lstrip("0") == digits[-1].lstrip("0")) for m in numbers]
