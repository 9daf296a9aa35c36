"""Bounds on ruin, each with a name."""
