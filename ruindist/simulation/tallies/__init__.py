"""What is added up over the paths, and the estimates that follow. See `base.Tally`."""
