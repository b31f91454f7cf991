"""What closes a quarter: ultimates, one-year risk, movement, and several lines together."""
