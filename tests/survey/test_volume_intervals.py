"""The 90 % intervals of volumes cover the truth over many simulated grounds."""

import numpy as np
import shapely
from helpers.grids import RANGES, SIDE_M, Ground

import gprnet
from gprnet.survey import map_survey


def test_volume_intervals_cover_the_truth_where_a_layer_pinches_out(tmp_path):
    # Without an outline the map fills the hull of the noisy positions, which is a larger area.
    outline = tmp_path / "outline.geojson"
    outline.write_text(shapely.to_geojson(shapely.box(0, 0, SIDE_M, SIDE_M)))
    profiler, covered = gprnet.load(site=Ground("pinch-out").site), {"topsoil": [], "sand": []}
    for seed in range(8):
        ground, folder = Ground("pinch-out", seed, lines_per_axis=5), tmp_path / str(seed)
        names, lines, _ = zip(*ground.lines(), strict=True)
        for name, profile in zip(names, profiler.predict_together(lines), strict=True):
            profile.save(folder, name, figure=False)
        for entry in map_survey(folder, cell_m=1, outline=outline).summary["materials"]:
            material, (low_m3, high_m3) = entry["material"], entry["volume_interval_m3"]
            # A faster and thicker layer gives the same echoes, so one survey tests every
            # permittivity that the site allows.
            index = np.linspace(*RANGES[material], 100) ** 0.5
            true_m3 = ground.volumes_m3()[material] * ground.index(material) / index
            covered[material].append((low_m3 <= true_m3) & (true_m3 <= high_m3))
            assert high_m3 / low_m3 < 1.25
    for material, rows in covered.items():
        assert len(rows) == 8 and np.mean(rows) >= 0.9, material
