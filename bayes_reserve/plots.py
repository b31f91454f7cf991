"""Plots of fits, reserves and backtests. Each returns a Matplotlib figure."""

from bayes_reserve.reporting.backtest_plot import calibration
from bayes_reserve.reporting.fit_plots import actual_vs_expected, amounts, delay, hazards, intensity
from bayes_reserve.reporting.movement_plot import plot_movement as movement
from bayes_reserve.reporting.replay_plot import replay
from bayes_reserve.reporting.reserve_plots import cash_flow, reserve_by_accident_period, reserve_distribution

__all__ = [
    "actual_vs_expected",
    "amounts",
    "calibration",
    "cash_flow",
    "delay",
    "hazards",
    "intensity",
    "movement",
    "replay",
    "reserve_by_accident_period",
    "reserve_distribution",
]
