"""The self-consistent field: one loop for atoms, whole molecules and subsystems."""
