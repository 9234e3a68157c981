"""`PickedLines`, the dataset of radar lines with reference picks."""

from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from torch.utils.data import Dataset

from gprnet.errors import GprnetError, prefix_errors
from gprnet.radargram import Radargram
from gprnet.site import Site, load_site
from gprnet.training.picked import sources
from gprnet.training.picked.line import PickedLine
from gprnet.training.picked.splits import (
    HELD_OUT_FRACTION,
    MANIFEST_FILE,
    SPLITS,
    ManifestRow,
    assign_splits,
    read_manifest,
)


class PickedLines(Dataset):
    """Radar lines with reference picks. Each item is a `PickedLine`.

    Every file is checked at once. Only the picks stay in memory, and samples are read when needed.
    Lines differ in size, so a `DataLoader` needs `batch_size=None`.

    Args:
        source: A folder in which each LINE-picks.csv lies beside its radar file, also in
            subfolders, or the folder of a reviewed survey.
        site: A `Site`, its file or a shipped name. A survey has its own by default.
        manifest: A table that gives a `line` its `split` or its `group`. The default is the
            folder's manifest.csv, if it has one.
        season: The season of the lines, whose other patterns are then ruled out. A survey's lines
            have their own by default.
        **read_options: The options of `gprnet.read`. `encoding` and `columns` apply to the picks.

    Attributes:
        site: The site whose horizons are picked.
        warnings: What the user should know about the files.

    Raises:
        GprnetError: If a line or a table cannot be read, or a table has no line. It names them all.

    Examples:
        >>> from gprnet.profiling.example import example_picked_folder
        >>> with example_picked_folder() as folder:
        ...     lines = PickedLines(folder, "peat")
        >>> [len(part) for part in lines.split()]
        [1, 1, 1]
    """

    def __init__(
        self,
        source: str | Path,
        site: str | Path | Site | None = None,
        manifest: str | Path | None = None,
        season: str | None = None,
        **read_options: Any,
    ) -> None:
        folder, ground = Path(source), load_site(site) if isinstance(site, str | Path) else site
        if not folder.is_dir():
            raise GprnetError(f"{folder}: no such folder")
        with prefix_errors(folder):
            survey, own_site = (
                sources.open_survey(folder) if sources.is_survey(folder) else [None] * 2
            )
            if not (ground := ground or own_site):
                raise GprnetError("its picks need a site; give --site")
            loaders = [
                *(
                    sources.survey_loaders(survey, ground)
                    if survey
                    else sources.folder_loaders(folder, ground, read_options)
                )
            ]
        if manifest is None and (folder / MANIFEST_FILE).is_file():
            manifest = folder / MANIFEST_FILE
        self._load(loaders, ground, manifest, read_options)
        for line in self if season else ():
            ground.in_season(season)
            line.settings = replace(line.settings, season=season)
        if not self:
            raise GprnetError(
                f"{folder}: has no picks; it needs a LINE{sources.TABLE_SUFFIX} beside each radar "
                "file. For lines that were corrected in review, give the folder of their results"
                + "".join(f". Note: {text}" for text in self.warnings[1:2])
            )

    @classmethod
    def from_files(
        cls,
        lines: Sequence[Radargram],
        picks: Sequence[str | Path],
        site: str | Path | Site,
        manifest: str | Path | None = None,
        **table_options: Any,
    ) -> Self:
        """Return a dataset of lines that have been read already, as `--like` and `--picks` do.

        Args:
            lines: The lines.
            picks: One table of picks for each line, or a single table with a `line` column.
            site: A `Site`, its file or a shipped name.
            manifest: A table that gives a `line` its `split` or its `group`.
            **table_options: The tables' `encoding` and `columns`.
        """
        dataset, ground = cls.__new__(cls), site if isinstance(site, Site) else load_site(site)
        loaders = [*sources.file_loaders(lines, [*map(Path, picks)], ground, table_options)]
        dataset._load(loaders, ground, manifest, table_options)
        return dataset

    def _load(
        self,
        loaders: Sequence[sources.LineLoader],
        site: Site,
        manifest: str | Path | None,
        options: dict[str, Any],
    ) -> None:
        """Load the lines and the manifest."""
        self._lines, self.warnings = sources.load_lines(loaders)
        self.site, self._manifest = site, dict[str, ManifestRow]()
        if manifest and self._lines:
            names = [line.name for line in self]
            self._manifest = read_manifest(Path(manifest), names, options.get("encoding"))

    def __len__(self) -> int:
        return len(self._lines)

    def __getitem__(self, number: int) -> PickedLine:
        return self._lines[number]

    def __iter__(self) -> Iterator[PickedLine]:
        return iter(self._lines)

    @property
    def period_ns(self) -> float:
        """The median period of the lines' stated frequencies."""
        return float(np.median([line.period_ns for line in self]))

    def split(
        self, seed: int = 0, validation: float = HELD_OUT_FRACTION, test: float = HELD_OUT_FRACTION
    ) -> tuple[Self, Self, Self]:
        """Return the training, validation and test lines. No line or group is in two of them.

        A split that the manifest names holds just those lines. The others are drawn at random, and
        get at least one line if enough remain: first the test, and then validation. One that would
        have under 15 picks stays empty.

        Args:
            seed: The same seed and lines give the same split.
            validation: The fraction of the lines on which the best weights are chosen.
            test: The fraction of the lines that are only scored.

        Raises:
            GprnetError: If the manifest puts a group, or copies of a recording, in two splits.
        """
        splits = assign_splits(self._lines, self._manifest, seed, validation, test)
        named = [*zip((line.name for line in self), splits, strict=True)]
        train, held_out, tested = (
            self.select({n for n, s in named if s == part}) for part in SPLITS
        )
        return train, held_out, tested

    def select(self, names: Collection[str]) -> Self:
        """Return a dataset of some of the lines.

        Args:
            names: The names of the lines to keep.
        """
        part = copy(self)
        part._lines = [line for line in self if line.name in names]
        return part
