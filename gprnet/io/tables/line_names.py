"""Matching the line names in a table to radar files."""

import re
from collections.abc import Sequence
from pathlib import Path

from gprnet.support.files import fold_file_name

# How each maker's file names end in a channel. Elsewhere, an ending such as _L2 names a line.
_MALA_CHANNEL = r"(?<=\d)_[a-d]\d{1,2}$|(?<=0\d\d)_\d$"
_CHANNELS = {".rd3": _MALA_CHANNEL, ".rd7": _MALA_CHANNEL, ".iprb": r"(?<=\d)_a?\d{1,2}$"}
_NAMED_CHANNEL = r"(?<=\d)[_ -]+(?:ch|chan|channel)[_ ]?\d{1,2}$"


def without_channel(path: Path) -> str:
    """Return a file's stem in lower case, without any channel suffix.

    >>> [without_channel(Path(name)) for name in ("DAT_0003_A1.rd3", "b_0001_0.iprb", "g2_L7.dzt")]
    ['dat_0003', 'b_0001', 'g2_l7']
    """
    maker_channel = _CHANNELS.get(path.suffix.lower(), _NAMED_CHANNEL)
    return re.sub(f"{_NAMED_CHANNEL}|{maker_channel}", "", fold_file_name(path.stem))


def match_line_names(names: Sequence[str], path: Path | None) -> list[bool]:
    """Return whether each line name from a table refers to the radar file at `path`.

    A name matches the file's stem, or else the last number in it. FOLDER/STEM or FOLDER-STEM tells
    files of one name apart. If `path` is None, all match.
    """
    if path is None:
        return [True] * len(names)
    folder, stem = path.absolute().parent, without_channel(path)
    parts = [("", *re.split(r"[/\\]", name))[-2:] for name in names]
    # A folder rules a name out only if it exists, since other programs put their projects there.
    others = {
        parent
        for parent in {parent for parent, _ in parts} - {"", ".", ".."}
        if fold_file_name(parent) != fold_file_name(folder.name)
        and (folder.parent / parent).is_dir()
    }
    bases = ["" if parent in others else fold_file_name(base) for parent, base in parts]
    for spellings in ([f"{folder.name}-{path.stem}"], [path.stem, path.name], [stem]):
        folded = {*map(fold_file_name, spellings)}
        if any(matches := [base in folded for base in bases]):
            return matches
    digits = re.findall(r"\d+", stem)
    numbers = (re.fullmatch(r"(\d+)(?:[.,]0*)?", name) for name in names)
    return [bool(digits and m and m[1].lstrip("0") == digits[-1].lstrip("0")) for m in numbers]
