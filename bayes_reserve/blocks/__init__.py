"""What the arrivals, development and severity blocks share. None of it is public."""
