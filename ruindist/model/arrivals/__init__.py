"""Schemes for the times of claim events."""
