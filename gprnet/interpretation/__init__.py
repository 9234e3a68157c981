"""The stages that turn a survey into its interpretation. `interpret` runs them in order."""
