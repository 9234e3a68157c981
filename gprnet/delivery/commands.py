"""The shell commands that reproduce a delivery, built from the lines' records."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gprnet.delivery.mapping import MapOptions
from gprnet.delivery.paths import delivered_path
from gprnet.settings import Settings
from gprnet.support.files import as_paths
from gprnet.support.text import shell_quote

# `predict` derives these settings itself, so they need no flags.
_DERIVED = "large_survey", "placement"


def repeat_commands(
    folder: Path, records: list[dict[str, Any]], out: Path, options: MapOptions
) -> list[str]:
    """Return the shell commands that reproduce the delivery in `out`, when run in that folder.

    There is one `predict` for each set of lines with equal options, and then `deliver`. `records`
    holds the content of each line's STEM.json.
    """
    runs: dict[tuple[str | Path, ...], list[Path]] = {}
    for record in records:
        paths = [*dict.fromkeys(as_paths([file["path"] for file in record["inputs"]]))]
        # Without its radar files, a line keeps its stored result.
        if paths and all(map(Path.is_file, paths)):
            flags = _predict_flags(record, site_path(out, record), len(paths))
            runs.setdefault(tuple(flags), []).extend(paths)
    commands = [["predict", *paths, *flags, "--out", folder] for flags, paths in runs.items()]
    files = {name: as_paths(getattr(options, name)) for name in ("dem", "outline")}
    commands.append(
        ["deliver", folder, "--out", out, *_as_flags(asdict(options) | files, {"feet": False})]
    )
    return [
        " ".join(
            shell_quote(delivered_path(word, out) if isinstance(word, Path) else word)
            for word in ("gprnet", *command)
        )
        for command in commands
    ]


def site_path(out: Path, record: dict[str, Any]) -> Path:
    """Return the path of a line's site file in a delivery, named by a hash of the site."""
    digest = hashlib.sha256(
        json.dumps(record.get("site_file"), sort_keys=True).encode()
    ).hexdigest()
    return out / f"site-{digest[:6]}.toml"


def _predict_flags(record: dict[str, Any], site: Path, files: int) -> list[str | Path]:
    """Return the `gprnet predict` flags that reproduce the result that a STEM.json describes.

    `files` is the number of the line's radar files.
    """
    settings, checkpoint = dict(record["settings"]), Path(record["checkpoint"])
    options = settings.pop("reading", {}) | {k: v for k, v in settings.items() if v is not None}
    options |= {
        "site": site if record.get("site_file") else None,
        "checkpoint": checkpoint if checkpoint.is_absolute() else str(checkpoint),
        "bands": files if files > 1 else None,
    }
    options |= {"figure": record["figure"], "together": "together" in record}
    # The survey stores the tables' content, so a table that no longer exists is omitted.
    options |= {
        k: [path for path in as_paths(options.get(k)) if path.is_file()]
        for k in ("picks", "boreholes", "track", "dem", "chainage")
    }
    options |= {k: as_paths(options.get(k)) for k in ("velocity", "plate")}
    if span := options.get("permittivity"):
        options["permittivity"] = "{:g},{:g}".format(*span)
    if isinstance(columns := options.get("columns"), dict):
        options["columns"] = ",".join(f'{role}="{heading}"' for role, heading in columns.items())
    defaults = vars(Settings()) | {"checkpoint": "general", "figure": True, "transpose": False}
    return _as_flags({k: v for k, v in options.items() if k not in _DERIVED}, defaults)


def _as_flags(options: dict[str, Any], defaults: dict[str, Any]) -> list[str | Path]:
    """Convert options to command-line flags, omitting None and default values. Paths stay paths."""
    words: list[str | Path] = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if value is None or (name in defaults and value == defaults[name]):
            continue
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [
                word
                for entry in (value if isinstance(value, list) else [value])
                for word in (f"--{flag}", entry if isinstance(entry, Path) else str(entry))
            ]
    return words
