"""The earlier names of renamed public objects. They keep working in every release."""

from typing import Any

# For each package or class: the released name, and the current one.
ALIASES = {
    "gprnet.nn": {"Reading": "SectionOutput"},
    "gprnet.training": {"EchoesFound": "EchoRecall"},
    "Review": {"behind": "stale_lines", "doubts": "uncertain_stretches"},
    "LineReview": {"doubts": "uncertain_stretches"},
}


def add_aliases(owner: Any) -> None:
    """Make the renamed members of a package or class available under their old names too."""
    for released, current in ALIASES[owner.__name__].items():
        setattr(owner, released, getattr(owner, current))
        if hasattr(owner, "__all__"):
            owner.__all__.append(released)
