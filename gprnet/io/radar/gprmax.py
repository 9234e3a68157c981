"""gprMax 3 and 4 output, single or merged. Each receiver is a channel."""

from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io import hdf5
from gprnet.io.binary import FREQUENCIES_MHZ, OFFSETS_M, Options, within
from gprnet.radargram import LazyTraces, Radargram
from gprnet.support.units import NS_PER_S, Array

_COMPONENTS = ("Ez", "Ey", "Ex", "Hz", "Hy", "Hx")


def read(path: Path, options: Options) -> Radargram:
    """Read one receiver of a gprMax output file, using its strongest field component."""
    with hdf5.open_file(path) as file:
        if "rxs" not in file:
            raise GprnetError(_wrong_format_message(file))
        options.check_channel(len(file["rxs"]))
        receiver = f"rxs/rx{options.channel + 1}"
        components = [
            hdf5.dataset(file, f"{receiver}/{c}", (1, 2))
            for c in _COMPONENTS
            if c in file[receiver]
        ]
        if not components:
            raise GprnetError(f"/{receiver} holds no field component")
        # The antenna's polarization is the strongest component; E fields are 377 times H fields.
        field = max(components, key=lambda d: np.abs(d[:] if d.ndim == 1 else d[:, 0]).max())
        name, source, is_merged = field.name, path.absolute(), field.ndim == 2

        def read_rows(start: int, stop: int) -> Array:
            with hdf5.open_file(source) as h5:
                return h5[name][:, start:stop].T if is_merged else h5[name][:][None][start:stop]

        step_s = hdf5.attribute(field, "SampleInterval") or hdf5.attribute(file, "dt")
        hertz = hdf5.attribute(file.get("srcs/src1/excitation", file), "WaveformFrequency")
        return Radargram(
            LazyTraces((field.shape[1] if is_merged else 1, field.shape[0]), read_rows),
            options.interval_ns(step_s and step_s * NS_PER_S, "it"),
            frequency_mhz=within(hertz and hertz / 1e6, *FREQUENCIES_MHZ),
            format="gprmax",
            channels=len(file["rxs"]),
            **_geometry(file, receiver),
        )


def _wrong_format_message(file: Any) -> str:
    """Return the error message for an HDF5 file that is not gprMax output."""
    if any(name.startswith("line_") for name in file):
        return "is a Blue Systems IceRadar file; load it with ImpDAR, and give its .mat"
    if "lines" in file or "rgpr" in f"{[*file.attrs.items()]}".lower():
        return "is an RGPR file; export its lines as DT1 or SEG-Y"
    return "is HDF5, but not gprMax output: it has no receivers under /rxs"


def _geometry(file: Any, receiver: str) -> dict[str, Any]:
    """Return the `distance_m` and `antenna_offset_m` that the file's antenna positions give."""

    def positions_m(group: str) -> Array | None:
        """Return the (traces, 3) positions of a source or receiver, or None if it has none."""
        if f"trace_metadata/{group}/Position" in file:
            return hdf5.dataset(file, f"trace_metadata/{group}/Position", (2,))[:]
        has_position = group in file and "Position" in file[group].attrs
        return np.atleast_2d(file[group].attrs["Position"]) if has_position else None

    fields: dict[str, Any] = {}
    receivers_m, sources_m = positions_m(receiver), positions_m("srcs/src1")
    if receivers_m is not None:
        distance_m = np.linalg.norm(receivers_m - receivers_m[0], axis=1)
        fields["distance_m"] = distance_m if distance_m.any() else None
        if sources_m is not None:
            fields["antenna_offset_m"] = within(
                float(np.linalg.norm(receivers_m[0] - sources_m[0])), *OFFSETS_M
            )
    return fields
