"""The survey, which holds everything that the user supplied, and its database."""
