"""The deliverables for a client: an HTML report and the survey's files."""

from gprnet.delivery.bundle import deliver
from gprnet.delivery.mapping import MapOptions

__all__ = ["MapOptions", "deliver"]
