"""Setting forecasts against outcomes, classical methods and each other."""
