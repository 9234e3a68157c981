"""Dividing picked lines into training, validation and test lines."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gprnet.errors import MAX_QUOTE_LENGTH, GprnetError, prefix_errors, suggestion
from gprnet.io.tables.reading import split_rows
from gprnet.support.files import fold_file_name
from gprnet.support.packing import digest
from gprnet.support.text import fold_name, read_text
from gprnet.training.picked.line import PickedLine

MANIFEST_FILE = "manifest.csv"
SPLITS = TRAIN, VALIDATION, TEST = "train", "validation", "test"
# The default fraction of the lines for validation, and again for the test.
HELD_OUT_FRACTION = 0.15
# Fewer picks than this give no score worth having, so their lines are better trained on.
MIN_HELD_OUT_PICKS = 15
_SPELLINGS = {"training": TRAIN, "val": VALIDATION, "valid": VALIDATION, "dev": VALIDATION}


class ManifestRow(NamedTuple):
    """A line's fixed split and its group. Either may be empty."""

    split: str = ""
    group: str = ""


def read_manifest(
    path: Path, names: Sequence[str], encoding: str | None = None
) -> dict[str, ManifestRow]:
    """Read a table with the columns `line`, and `split` or `group`. `names` are the known lines."""
    known, manifest = {fold_file_name(name): name for name in names}, dict[str, ManifestRow]()
    with prefix_errors(path):
        rows = split_rows(read_text(path, reject_garbled=True, encoding=encoding))
        rows = [(number, cells) for number, cells in rows if not cells[0].startswith("#")]
        for start, (_, cells) in enumerate(rows, 1):  # noqa: B007
            headings = [*map(fold_name, cells)]
            if "line" in headings and {"split", "group"} & {*headings}:
                break
        else:
            raise GprnetError("needs a header with the columns line, and split or group")
        for number, cells in rows[start:]:
            with prefix_errors(f"line {number}"):
                if any(cells[len(headings) :]):
                    raise GprnetError("has more cells than the header")
                by_heading = dict(zip(headings, cells, strict=False))
                name = _line_name(by_heading.get("line", ""), known)
                split = fold_name(by_heading.get("split", ""))
                if (split := _SPELLINGS.get(split, split)) not in ("", *SPLITS):
                    raise GprnetError(
                        f"there is no split '{split[:MAX_QUOTE_LENGTH]}'; "
                        f"{suggestion(split, SPLITS)}"
                    )
                row = ManifestRow(split, fold_name(by_heading.get("group", "")))
                if manifest.setdefault(name, row) != row:
                    raise GprnetError(f"{name} is in two splits or groups")
    return manifest


def _line_name(cell: str, known: Mapping[str, str]) -> str:
    """Return the line that a cell names, with or without its file's suffix."""
    # Spreadsheets are protected from a name that looks like a formula by a leading quote.
    folded = fold_file_name(cell).replace("\\", "/")
    for spelling in (folded, folded.rpartition(".")[0], folded.removeprefix("'")):
        if spelling in known:
            return known[spelling]
    raise GprnetError(f"there is no picked line '{cell[:MAX_QUOTE_LENGTH]}'")


def assign_splits(
    lines: Sequence[PickedLine],
    manifest: Mapping[str, ManifestRow],
    seed: int,
    validation: float,
    test: float,
) -> list[str]:
    """Return each line's split. Groups, and copies of one recording, stay together.

    The splits that the manifest does not name are drawn from the lines that it leaves free, to get
    about the fractions `validation` and `test` of all lines. Some lines always remain for training.
    """
    if not (validation >= 0 and test >= 0 and validation + test < 1):
        raise GprnetError(
            "the validation and test fractions must be at least 0, and sum to under 1"
        )
    rows = [manifest.get(line.name, ManifestRow()) for line in lines]
    splits, free = np.array([row.split for row in rows], object), []
    for members in _groups(lines, rows):
        fixed = {splits[n]: lines[n].name for n in members if splits[n]}
        if len(fixed) > 1:
            places = " and ".join(f"{name} in {split}" for split, name in fixed.items())
            raise GprnetError(
                f"the manifest puts {places}, but they are one group or the same recording"
            )
        splits[members] = next(iter(fixed), "")
        free += [] if fixed else [members]
    # Ordering by a hash of the samples makes the split independent of the lines' names and order.
    free.sort(key=lambda members: digest(seed, min(lines[n].samples_sha256 for n in members)))
    reserved = int(TRAIN not in splits)
    for split, fraction in ((TEST, test), (VALIDATION, validation)):
        wanted = 0 if split in splits or not fraction else max(round(fraction * len(lines)), 1)
        drawn, groups = list[int](), len(free)
        while len(drawn) < wanted and groups > reserved:
            drawn += free[groups := groups - 1]
        if sum(lines[n].timed_picks for n in drawn) >= MIN_HELD_OUT_PICKS:
            splits[drawn], free = split, free[:groups]
    splits[splits == ""] = TRAIN
    if TRAIN not in splits:
        raise GprnetError("the manifest leaves no line to train on")
    return splits.tolist()


def _groups(lines: Sequence[PickedLine], rows: Sequence[ManifestRow]) -> list[list[int]]:
    """Return the indices of each set of lines that share a group's name or their samples."""
    first, links = dict[tuple[str, str], int](), []
    for n, (line, row) in enumerate(zip(lines, rows, strict=True)):
        keys = [("samples", line.samples_sha256), *[("group", row.group)] * bool(row.group)]
        links += [(n, first.setdefault(key, n)) for key in keys]
    graph = coo_array((np.ones(len(links)), np.transpose(links)), (len(lines),) * 2)
    count, label = connected_components(graph, directed=False)
    return [np.flatnonzero(label == number).tolist() for number in range(count)]
