"""Scenarios, trials, sweeps, statistics and result folders."""
