"""Laws of one amount: a claim or a wait."""
