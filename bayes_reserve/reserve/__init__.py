"""Simulating the future from a fit, and summarising it."""
