"""The kinds of event that a section shows, as the simulator labels and the network maps them."""

from enum import IntEnum


class Event(IntEnum):
    """What a sample shows. `UNLABELLED` echoes may be anything, and training ignores them."""

    UNLABELLED = -1
    NOTHING, REFLECTOR, DIRECT_WAVE, RINGING, MULTIPLE, AIR_WAVE, DIFFRACTION = range(7)


# The number of kinds that are labelled.
EVENT_COUNT = len(Event) - 1
