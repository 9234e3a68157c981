"""The command that writes a site file."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import parse_numbers
from gprnet.cli.outputs import Overwrite
from gprnet.errors import GprnetError


def site(
    layers: Annotated[
        list[str] | None,
        Argument(
            metavar="LAYER...",
            help="The layers from the top down, each as NAME[:THINNEST,THICKEST[:LOW,HIGH]], "
            "with thickness in metres and then relative permittivity. A ? after the name "
            "lets the layer be absent. Without layers, the command lists the materials.",
        ),
    ] = None,
    like: Annotated[
        Path | None,
        option(OptionGroup.COMMON, "Take the radar's frequency and time window from this line."),
    ] = None,
    out: Annotated[Path, option(OptionGroup.COMMON, "Write the site to this file.")] = Path(
        "site.toml"
    ),
    overwrite: Overwrite = False,
) -> None:
    """Write a site file from a list of layers of common materials."""
    from gprnet.io import read
    from gprnet.io.site_file import common_materials, stacked_site, write_site
    from gprnet.processing.spectrum import period_ns

    if not layers:
        for name, material in common_materials().items():
            low, high = material["permittivity"]
            print(f"{name:<15} {f'{low:g} to {high:g}':<12} {material['source']}")
        return
    if not like:
        raise GprnetError("give --like LINE, from which the radar's frequency and window are taken")
    # A site file is meant to be edited by hand, so even gprnet's own is kept.
    if out.exists() and not overwrite:
        raise GprnetError(f"{out}: exists already; choose another --out, or add --overwrite")
    line = read(like, quick=True)
    radar = round(1000 / period_ns(line)), round(line.window_ns, 1)
    write_site(stacked_site([*map(_parse_layer, layers)], *radar, out.stem), out)
    print(out)


def _parse_layer(text: str) -> dict[str, Any]:
    """Parse one `NAME[?][:THINNEST,THICKEST[:LOW,HIGH]]` argument of the site command."""
    name, thickness, permittivity = [*text.split(":", 2), "", ""][:3]
    return {
        "material": name.strip().removesuffix("?"),
        "may_lack": name.strip().endswith("?"),
        "thickness_m": parse_numbers(thickness or None, "thickness", 2),
        "permittivity": parse_numbers(permittivity or None, "permittivity", 2),
    }
