"""What each column means, from its header and its values."""
