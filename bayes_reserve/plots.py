"""Plots of fits, reserves and backtests. Each returns a Matplotlib figure."""

from bayes_reserve.reporting.backtest_plot import calibration

__all__ = ["calibration"]
