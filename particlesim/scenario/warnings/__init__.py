"""What would make a run's numbers mislead, found before the work starts."""
