"""Ruin without simulation: exact values where a formula applies, and bounds."""
