"""Deciding which of a survey's files are the bands of one line."""

from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from gprnet.errors import GprnetError
from gprnet.io import read
from gprnet.processing.spectrum import period_ns

# Files count as different bands if their frequencies differ by more than this factor.
_BAND_RATIO = 1.25


def group_files_by_line(
    files: list[Path], read_options: dict[str, Any], bands: int, optional: bool = False
) -> list[list[Path]]:
    """Split the files into one list per line, of `bands` files or of one multi-channel file.

    If having several bands is `optional`, files of similar frequency are taken as separate lines.
    """
    if bands > 1:
        lines = []
        with suppress(GprnetError):
            lines = [read(path, **read_options, quick=True) for path in files[:bands]]
        periods = sorted(map(period_ns, lines))
        differ = len(periods) == bands and all(b > _BAND_RATIO * a for a, b in pairwise(periods))
        bands = 1 if (lines and lines[0].channels == bands) or (optional and not differ) else bands
    if len(files) % bands:
        raise GprnetError(
            f"there must be {bands} files for each line, one per frequency, not {len(files)} in all"
        )
    return [files[start : start + bands] for start in range(0, len(files), bands)]
