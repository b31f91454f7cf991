"""Work that takes many fits: comparisons, backtests and batches."""
