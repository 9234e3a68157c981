"""Import of a borehole table for a single line."""

import numpy as np

import gprnet
from gprnet.interpretation.numbering import numbered_holes_on
from gprnet.settings import Settings
from gprnet.store.lines import recording_fields, with_recorded_line
from gprnet.store.survey import Group, Survey
from gprnet.store.tables import import_holes


def read_holes_on_line(path, line, unit=None, site="fairbanks", **options):
    """Import a borehole table, and return the holes on the line and the warnings."""
    group = Group(checkpoint="", site=gprnet.load_site(site), options={})
    fields = recording_fields([line], {}, merged=False, in_memory=True)
    survey = with_recorded_line(Survey(), None, **fields, name="line", group=group)
    survey, warnings = import_holes(survey, [1], path, Settings(borehole_unit=unit, **options), "")
    return numbered_holes_on(survey, survey.lines[1], np.zeros(line.traces, int)), warnings
