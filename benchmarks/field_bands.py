"""Score composites of real lines that are split into two bands, against the lines themselves.

    python benchmarks/field_bands.py

The splitting and the score are those of tools/split_bands.py, beside the reference lines.
"""

import runpy
import sys

import numpy as np
from common import REFERENCE, print_table

import gprnet

SETS = {
    "First six": "gprpy/dune.DZT unlabelled/trough.DT1 gravel/XLINE000.DT1 quarry/LA010001.DT "
    "splash-pad/LINEX7.DT1 isola/YLINEA1.DT1",
    "Twenty more": "gprpy/yosemite.DT1 gpr-seal/beach_0001_0.iprb unlabelled/pit.DZT "
    "unlabelled/deck.DZT unlabelled/utilities.rd3 stelvio/5278.sgy snows-bend/line1.dt1 "
    "unlabelled/ringing.DZT unlabelled/gravel.DT1 unlabelled/air-waves.DT1 unlabelled/pipes.DZT "
    "unlabelled/ids.dt isola/XLINEA1.DT1 quarry/LA010002.DT snows-bend/line2.dt1 "
    "three-bands/line.RA1 splash-pad/LINEY3.DT1 gravel/XLINE005.DT1 impdar/test_gssi.DZT "
    "unlabelled/trench.su",
}
COLUMNS = "default", "best_band", "weighted_sum", "sum", "em", "dfae"


def main():
    """Print each line's correlations, and each set's means."""
    if not REFERENCE.is_dir():
        sys.exit("the reference lines are absent; GPRNET_REFERENCE names their folder")
    scores = runpy.run_path(str(REFERENCE.parent / "tools/split_bands.py"))["scores"]
    for label, names in SETS.items():
        found = [
            scores(gprnet.read(REFERENCE / "field" / name), COLUMNS[3:]) for name in names.split()
        ]
        table = np.array([[line[column] for column in COLUMNS] for line in found])
        rows = [[name, *row] for name, row in zip(names.split(), table, strict=True)]
        print_table([label, *COLUMNS], [*rows, ["Mean", *table.mean(0).round(3)]])


if __name__ == "__main__":
    main()
