"""From a line to its profile. `pipeline` shows the stages in order; start reading there."""
