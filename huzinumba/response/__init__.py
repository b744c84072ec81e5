"""The backward half of an SCF: coupled-perturbed equations and their multipliers."""
