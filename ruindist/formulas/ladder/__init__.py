"""The highest net loss as a geometric sum of ladder heights, on a grid of amounts."""
