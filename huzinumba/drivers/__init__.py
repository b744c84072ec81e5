"""Jobs of many gradients: minima, transition states, scans, paths and frequencies."""
