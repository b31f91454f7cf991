"""Building and sampling PyMC graphs. Nothing here knows about claims."""
