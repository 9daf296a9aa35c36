"""Simulate blocks of paths, and add up what they find."""
