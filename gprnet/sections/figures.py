"""A section's figure in a chosen view, for the command line, the page and the report."""

from dataclasses import replace

from matplotlib.figure import Figure

from gprnet.errors import prefix_errors
from gprnet.interpretation.views.decimation import decimate_line
from gprnet.interpretation.views.depth_line import DepthLine
from gprnet.plotting.section import section_figure
from gprnet.plotting.view import SectionView
from gprnet.sections.sources import prepare_view
from gprnet.support.formatting import Units

# A figure on its own is meant for print.
_SIZE_IN, _DPI = (10.0, 4.0), 200


def titled_section(
    source: DepthLine, view: SectionView, units: Units, equalize: bool = True, dewow: bool = True
) -> Figure:
    """Plot a section under a title that states its velocity. The options are `grey_image`'s."""
    note = f"depths at {source.velocity_note}"
    source, crop = prepare_view(source, view)
    section, name = decimate_line(source, crop, equalize, dewow), source.line.path
    title = f"{name.name if name else 'Line'}, {'migrated, ' * source.line.migrated}{note}"
    with prefix_errors(source.line.name):
        return section_figure(replace(section, title=title), units, view, _SIZE_IN, _DPI)


def report_section(source: DepthLine, view: SectionView, units: Units) -> Figure:
    """Plot a section for the report, which has its own heading for the line."""
    section = decimate_line(*prepare_view(source, view))
    return section_figure(replace(section, title="Migrated" * view.migrate), units, view)
