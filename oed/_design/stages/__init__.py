"""The stages of a study: how many runs it takes, their fit, and the design that follows."""
