"""Plain-text help, in which options and commands are grouped under headings.

A group's name is kept in typer's `rich_help_panel`, but rich is not used: it is slow to import.
"""

from collections import defaultdict
from enum import StrEnum
from typing import Any

from typer import Option
from typer.core import TyperCommand, TyperGroup


class OptionGroup(StrEnum):
    """The sections of a command's help, in the order in which they are printed."""

    ARGUMENTS = "Arguments"
    COMMON = "Common options"
    CONSTRAINTS = "Picks, boreholes and velocities"
    FILTERS = "Filters and gain"
    FIGURE = "The figure"
    SLICES = "Slices"
    SITE_FILE = "For a site file"
    ARRAY_FILE = "For an array file"
    FIELD_LINES = "Learning from your lines"
    TRAINING = "Training schedule"
    ONE_TRACE = "One-trace networks"
    TRACKING = "Tracking"
    ALIGNMENT = "Aligning the lines"
    PAGE = "Serving the page"
    MAP = "Map"
    THICKNESS = "Thickness by chainage"
    STATISTICS = "Statistics"
    IMAGING = "Imaging"
    VOXELS = "Voxel grid"
    READING = "Reading radar files"
    POSITIONS = "Positions and elevations"
    TABLES = "Reading tables"
    RUNNING = "Running"


def option(heading: OptionGroup, text: str, *flags: str, **settings: Any) -> Any:
    """Return a `typer.Option` whose help `text` is listed under `heading`."""
    return Option(*flags, help=text, rich_help_panel=heading, **settings)


def _write_sections(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    """Write each heading that has rows, followed by its (name, description) rows."""
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)


class GroupedHelpCommand(TyperCommand):
    """A command whose help groups its options by heading, and ends with its epilog's example."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the arguments and options into the help, each under its `OptionGroup`."""
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in OptionGroup}
        for parameter in self.get_params(ctx):
            is_argument = parameter.param_type_name == "argument"
            fallback = OptionGroup.ARGUMENTS if is_argument else OptionGroup.COMMON
            if row := parameter.get_help_record(ctx):
                sections[getattr(parameter, "rich_help_panel", None) or fallback].append(row)
        _write_sections(formatter, sections)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Write the command's example at the end of its help."""
        # The example is not wrapped, so that it can be copied into a shell.
        with formatter.section("Example"):
            formatter.write(f"  {self.epilog}\n")


class GroupedHelpApp(TyperGroup):
    """The top-level command, whose help groups the commands and gives their whole summaries."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write the commands and their summaries into the help, grouped by heading."""
        sections = defaultdict(list)
        for name, command in self.commands.items():
            sections[getattr(command, "rich_help_panel", "")].append((name, command.help or ""))
        _write_sections(formatter, sections)
