"""Checking and correcting profiles, from Python or on a local page."""

from gprnet.review.folder import Review
from gprnet.review.line import LineReview

__all__ = ["LineReview", "Review"]
