"""From cells to dates and amounts."""
