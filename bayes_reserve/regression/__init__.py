"""Log-linear regressions on collapsed data, which the dynamic blocks are made of."""
