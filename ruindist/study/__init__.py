"""What a user asks: a grid of models, the thresholds of ruin, and how hard to try."""
