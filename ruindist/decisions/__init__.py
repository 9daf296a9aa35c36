"""From probabilities to decisions: the capital needed, and how to split it."""
