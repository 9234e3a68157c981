"""Checking and correcting profiles, from Python or on a local page."""

from gprnet.review.folder import Review
from gprnet.review.line import LineReview
from gprnet.review.project import Project
from gprnet.support.aliases import add_aliases

__all__ = ["LineReview", "Project", "Review"]
add_aliases(Review)
add_aliases(LineReview)
