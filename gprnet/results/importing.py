"""Importing results that were made elsewhere, or by an earlier release, into a survey."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.discovery.site import discovered_site
from gprnet.errors import GprnetError, prefix_errors
from gprnet.interpretation.checkpoints import shared_checkpoint
from gprnet.interpretation.profile import PICKS_ENDING
from gprnet.io import read
from gprnet.processing.scaled_site import unconstrained_site
from gprnet.radargram import CHAINAGE_FIELDS, PER_TRACE_FIELDS, Radargram
from gprnet.results.stored_files import read_columns, read_line_record, recorded_site
from gprnet.settings import Settings
from gprnet.store.edits import edit_corrections, with_hole, with_picks, without_imported_results
from gprnet.store.horizons import InterfaceNumbers
from gprnet.store.kept import keep_horizon
from gprnet.store.lines import (
    find_file_with_hash,
    recording_fields,
    usable_read_options,
    with_recorded_line,
)
from gprnet.store.recordings import RadarFile, pack_plate, relative_path
from gprnet.store.survey import (
    GROUP_OPTIONS,
    Anchor,
    Borehole,
    Corrections,
    Group,
    InterfaceRef,
    Pick,
    Survey,
    SurveyLine,
    with_added_interfaces,
)
from gprnet.store.tables import import_exported_picks, import_picks, unused_hole_name
from gprnet.support.config import validate
from gprnet.support.files import as_paths
from gprnet.support.packing import Blob
from gprnet.support.units import Array

# The number of blank samples per trace for a line whose radar file is gone.
_BLANK_SAMPLES = 512
# A table rounds latitudes and longitudes to 8 decimals, and lengths to 4.
_ROUNDING = {"latitude": 1e-8, "longitude": 1e-8}


def import_result(survey: Survey, folder: Path, stem: str) -> Survey:
    """Return the survey with the line of STEM.json added, replacing any line of that name."""
    record = read_line_record(folder, stem)
    with prefix_errors(folder / f"{stem}.json"):
        try:
            return _import_record(survey, folder, stem, record)
        except GprnetError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            raise GprnetError(f"is damaged ({error!r}); predict the line again") from error


def _import_record(survey: Survey, folder: Path, stem: str, record: dict[str, Any]) -> Survey:
    """Add the line that a STEM.json `record` describes, with its result, picks and holes."""
    settings, edits = record.get("settings", {}), record.get("edits", {})
    if edits.get("format_version", 1) != 1:
        raise GprnetError("its edits are of a newer format; upgrade gprnet")
    corrections = validate(
        Corrections, {k: edits[k] for k in Corrections.model_fields if k in edits}
    )
    group, window_ns = _group_from_record(record, folder, stem), record.get("window_ns", 0)
    site = group.site or unconstrained_site(
        window_ns, 1000 / record["frequency_mhz"], group.permittivity
    )
    site = with_added_interfaces(site, corrections.added_interfaces, window_ns)
    if "discovered" in record:
        site = discovered_site([*record["horizons"].values()], site.radar, group.permittivity)
    columns = read_columns(folder, stem, site, record.get("traces", 0))
    fields = _restore_recordings(record, group, columns, folder, stem)
    result = {"record": record, "site": site.model_dump(mode="json"), "columns": columns}
    fields |= {"name": stem, "group": group, "imported_result": Blob.from_content(result)}
    fields["given"] = {k: v for k, v in settings.items() if k not in (*GROUP_OPTIONS, "reading")}
    fields["figure"] = (folder / f"{stem}.png").is_file()
    old_line = next((line for line in survey.lines.values() if line.name == stem), None)
    survey = with_recorded_line(survey, old_line, **fields)
    survey = _restore_kept(survey, survey.line(stem), record.get("kept", ()))
    if not old_line or old_line.content_hash == survey.line(stem).content_hash:
        survey = edit_corrections(survey, survey.line(stem), **dict(corrections))
        survey = _restore_picks(survey, stem, folder, record, columns)
    survey = _restore_holes(
        edit_corrections(survey, survey.line(stem)), stem, folder, record, columns["pattern"]
    )
    line = survey.line(stem)
    picked = set(np.flatnonzero(columns["picked"].any(1)).tolist())
    is_stale = record.get("unfinished") or picked != {pick.trace for pick in line.corrections.picks}
    if is_stale or not columns["is_whole"]:
        survey = without_imported_results(survey, line)
        if survey.line(stem).imported_result and (
            record.get("unfinished") or not columns["is_whole"]
        ):
            raise GprnetError(
                "its table is unfinished, and its radar file is gone; predict it again"
            )
    return survey


def _group_from_record(record: dict[str, Any], folder: Path, stem: str) -> Group:
    """Return the checkpoint, site and options that a STEM.json `record` was solved with."""
    settings, (checkpoint, site) = record.get("settings", {}), recorded_site(record, folder, stem)
    options = {name: settings.get(name, getattr(Settings(), name)) for name in GROUP_OPTIONS}
    soundings = [
        (fit["velocity_m_ns"], fit["error"], fit["time_ns"]) for fit in record.get("soundings", [])
    ]
    content = {
        "id": record.get("together", {}).get("id", ""),
        "checkpoint": Path(checkpoint).name,
        "checkpoint_path": checkpoint if Path(checkpoint).name != checkpoint else None,
        "weights_sha256": record.get("checkpoint_sha256", ""),
        "site": site,
        "permittivity": settings.get("permittivity"),
        "options": options | {"together": "together" in record},
        # The last sounding comes from the line's diffractions, if they gave a permittivity.
        "soundings": soundings[: -1 if record.get("diffraction_permittivity") else None],
    }
    with suppress(GprnetError):
        for path in as_paths(settings.get("plate")):
            content["plate"] = pack_plate(folder / path, settings.get("reading", {}))
    return validate(Group, content)


def _restore_recordings(
    record: dict[str, Any], group: Group, columns: dict[str, Any], folder: Path, stem: str
) -> dict[str, Any]:
    """Return the `SurveyLine` fields that describe an imported result's radar data.

    The radar files that `record` names are read if they can be found. Otherwise blank traces stand
    in for them. `columns` is the result's table, from `read_columns`.
    """
    reading, traces = dict(record.get("settings", {}).get("reading", {})), len(columns["pattern"])
    inputs = [file for file in record.get("inputs", []) if file["path"]]
    labels: dict[str, Any] = {name: str(record[name]) for name in CHAINAGE_FIELDS if name in record}
    with suppress(GprnetError):
        options = usable_read_options(reading)
        paths = [
            find_file_with_hash(folder / file["path"], file["sha256"], folder) for file in inputs
        ]
        if inputs and all(paths):
            bands = [
                read(path, **options | {"channel": file["channel"]})
                for path, file in zip(filter(None, paths), inputs, strict=True)
            ]
            merged = (
                len(bands) > 1 and shared_checkpoint(group.checkpoint_name).sort_bands(bands)[1]
            )
            if bands[-1].traces == traces and columns["is_whole"]:
                bands[-1] = _with_positions(bands[-1], columns, folder / f"{stem}.layers.csv")
                bands[-1] = replace(bands[-1], **labels)
            fields = recording_fields(bands, reading, merged)
            if fields["header"].content["shape"][0] == traces:
                return fields
            # The result covers only a part of the file.
            inputs = []
    period_ns = 1000 / record["frequency_mhz"]
    window_ns = record.get("window_ns", 100 * period_ns) + max(record.get("time_zero_ns", 0), 0)
    blank_line = Radargram(
        np.broadcast_to(np.float32(0), (traces, _BLANK_SAMPLES)),
        window_ns / _BLANK_SAMPLES,
        frequency_mhz=record["frequency_mhz"],
        elevation_error_m=record.get("height_error_m", 0.0),
        **labels,
    )
    fields = recording_fields([_with_positions(blank_line, columns, None)], reading, False)
    files = (
        RadarFile(header=fields["header"], **file | {"path": folder / file["path"]})
        for file in inputs
    )
    return fields | ({"recordings": tuple(files), "merged": len(inputs) > 1} if inputs else {})


def _with_positions(line: Radargram, columns: dict[str, Any], table: Path | None) -> Radargram:
    """Return the line with the positions in `columns`, where they differ beyond rounding.

    `columns` is the content of STEM.layers.csv. `table`, that file's path, is recorded as the
    source of any changed elevations.
    """
    changes: dict[str, Any] = {}
    for name in PER_TRACE_FIELDS:
        positions = np.nan if getattr(line, name) is None else getattr(line, name)
        if not np.allclose(positions, columns[name], 0, _ROUNDING.get(name, 1e-4), equal_nan=True):
            changes[name] = columns[name]
    if table and "elevation_m" in changes:
        # The table gives the ground's elevation, even where the antennas were raised.
        usage = {"elevation": {"column": "elevation_m", "unit": "m"}}
        changes["tables"] = (*line.tables, {"table": table.name, "columns": usage, "rows": []})
    return replace(line, **changes | ({"trace_spacing_m": None} if "distance_m" in changes else {}))


def _restore_kept(survey: Survey, line: SurveyLine, entries: Sequence[dict[str, Any]]) -> Survey:
    """Import the horizons that a result's record lists as kept or hidden."""
    for entry in entries:
        order = [*(survey.horizons[own.id] for own in survey.kept), *(e["name"] for e in entries)]
        anchors = [Anchor(line.id, *point) for point in entry["anchors"]]
        survey = keep_horizon(
            survey, entry["name"], anchors, [*dict.fromkeys(order)], entry["hidden"]
        )
    return survey


def _restore_picks(
    survey: Survey, stem: str, folder: Path, record: dict[str, Any], columns: dict[str, Any]
) -> Survey:
    """Import a result's picks, from STEM.picks.csv and from any table that `predict` used."""
    settings = Settings.from_record(record.get("settings", {}))
    exported = folder / f"{stem}{PICKS_ENDING}"
    if exported.is_file():
        survey = import_exported_picks(survey, survey.line(stem), exported)
    if not isinstance(settings.picks, str) or "revision" in record:
        return survey
    line, source = survey.line(stem), relative_path(Path(settings.picks).absolute(), folder)
    with suppress(GprnetError):
        return import_picks(survey, line, Path(settings.picks), settings, source)
    # That table is gone, so recover its picks from the result.
    numbers, picks = InterfaceNumbers(survey, line), []
    for trace, k in np.argwhere(columns["picked"]).tolist():
        time_ns = float(columns["time_ns"][trace, k]) + record["time_zero_ns"]
        interface = numbers.reference(k + 1, columns["pattern"][trace])
        picks.append(
            Pick(trace, interface, round(time_ns, 4) if np.isfinite(time_ns) else None, source)
        )
    return with_picks(survey, line, [*picks, *line.corrections.picks])


def _restore_holes(
    survey: Survey, stem: str, folder: Path, record: dict[str, Any], pattern: Array
) -> Survey:
    """Import the holes in a result's record. `pattern` is the pattern index of each trace."""
    line, table = survey.line(stem), record.get("settings", {}).get("boreholes")
    numbers = InterfaceNumbers(survey, line)

    def reference(number: int, pattern: int) -> InterfaceRef:
        if "discovered" in record:
            return numbers.reference([*record["horizons"].values()][pattern][number - 1])
        return numbers.reference(number, pattern)

    source = relative_path(Path(table).absolute(), folder) if isinstance(table, str) else ""
    for name, hole in survey.holes.items():
        survey = with_hole(survey, name, None) if hole.line == line.id and hole.source else survey
    entries = {entry["name"]: {"source": source or ""} | entry for entry in record.get("holes", [])}
    entries |= {entry["name"]: entry for entry in record.get("edits", {}).get("holes", [])}
    for name, entry in entries.items():
        trace, depths_m = entry["trace"], entry["depths_m"].items()
        on_line = {"line": line.id, "trace": trace, "away_m": entry.get("away_m", 0)}
        content = {key: entry[key] for key in ("place", "geographic", "source") if key in entry}
        content["depths_m"] = [(reference(int(k), pattern[trace]), m) for k, m in depths_m]
        hole = validate(
            Borehole, content | ({} if entry.get("placed_by") == "coordinates" else on_line)
        )
        copies = [key for key, other in survey.holes.items() if _is_same_hole(survey, hole, other)]
        if copies and survey.holes[copies[0]].away_m <= hole.away_m:
            continue
        is_free = survey.holes.get(name, hole).line == hole.line
        survey = with_hole(
            survey,
            copies[0] if copies else name if is_free else unused_hole_name(survey, name),
            hole,
        )
    return survey


def _is_same_hole(survey: Survey, first: Borehole, second: Borehole) -> bool:
    """Return whether two holes have the same depths and lie at about the same place.

    Earlier releases listed one borehole once for each line that passes it.
    """
    if [m for _, m in first.depths_m] != [m for _, m in second.depths_m]:
        return False
    if first.line is None or second.line is None:
        return first.place == second.place
    lines = [survey.lines[first.line], survey.lines[second.line]]
    places_m = [line.places_m for line in lines]
    if places_m[0] is None or places_m[1] is None:
        return first == second
    apart_m = np.linalg.norm(places_m[0][first.trace] - places_m[1][second.trace])
    return bool(apart_m <= first.away_m + second.away_m + lines[0].wavelength_m)
