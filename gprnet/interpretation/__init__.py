"""From a survey to its interpretation. `interpret` shows the stages in order; start there."""
