"""Whether a theorem guarantees that one model is ruined no later than another."""
