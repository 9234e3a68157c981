"""One HTML file for a client, with no script and no link to anything outside it."""

import base64
from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path

from gprnet import __version__
from gprnet.plotting.style import png
from gprnet.profiling.edits import picks_path
from gprnet.profiling.profile import Profile
from gprnet.profiling.results import line_record, line_table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em }
img { width: 100% } section { break-inside: avoid; margin-top: 3em }
table { border-collapse: collapse } th, td { padding: .2em 1em; text-align: right }
th { border-bottom: 1px solid }
"""
_METHOD = (
    "Interfaces were found in radar lines by gprnet {version}. Depths are below the surface. Each "
    "has a 90 % interval, which allows for doubt about the echo and about the ground's velocity. "
    "Where no depth is given, the radar shows no interface clearly; there may still be one. Red "
    "crosses are a reviewer's picks."
)
_HEADINGS = "Interface", "Share of traces", "Least", "Median", "Greatest", "Median 90 % interval"


def report_html(folder: Path, stems: list[str], profile: Callable[[str], Profile]) -> str:
    """`profile` gives a line that has no figure yet."""
    title = escape(f"Radar profiles: {folder.resolve().name}")
    links = (f'<a href="#line{n}">{escape(stem)}</a>' for n, stem in enumerate(stems))
    sections = (_section(folder, n, stem, profile) for n, stem in enumerate(stems))
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>'
        f"<style>{_STYLE}</style><h1>{title}</h1><p>{_METHOD.format(version=__version__)}</p>"
        f"<p>{' · '.join(links)}</p>{''.join(sections)}</html>"
    )


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _section(folder: Path, number: int, stem: str, profile: Callable[[str], Profile]) -> str:
    record, drawn = line_record(folder, stem), folder / f"{stem}.png"
    is_there = drawn.is_file() and not drawn.is_symlink()
    picture = drawn.read_bytes() if is_there else png(profile(stem).plot())
    names = ["trace", "interface", "depth_m", "depth_low_m", "depth_high_m"]
    rows = [_row("th", _HEADINGS)]
    for interface, own in line_table(folder, stem, names).dropna().groupby("interface"):
        depths = (f"{value:.3g} m" for value in own.depth_m.quantile([0, 0.5, 1]))
        below, above = ((own[name] - own.depth_m).median() for name in names[3:])
        share = f"{100 * len(own) / record['traces']:.0f} %"
        rows.append(
            _row("td", [f"{interface:g}", share, *depths, f"{below:+.2g} to {above:+.2g} m"])
        )
    checked = "corrected in review" if picks_path(folder, stem).is_file() else "not corrected"
    facts = f"Site {record.get('site')}, {record['traces']} traces, {checked}."
    notes = "".join(f"<li>{escape(str(text))}</li>" for text in record.get("warnings", []))
    return (
        f'<section id="line{number}"><h2>{escape(stem)}</h2><p>{escape(facts)}</p>'
        f'<img alt="Radargram and depth section" src="data:image/png;base64,'
        f'{base64.b64encode(picture).decode()}">'
        f"<table>{''.join(rows) if rows[1:] else ''}</table><ul>{notes}</ul></section>"
    )
