"""The continuum solvents, C-PCM and SMD: their cavities, surface charges and forces."""
