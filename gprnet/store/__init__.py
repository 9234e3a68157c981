"""The survey: everything that the user supplied, as a value and in its database."""
