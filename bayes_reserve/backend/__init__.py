"""The compiler and the sampler. Nothing here knows what a claim is, or chooses a distribution."""
