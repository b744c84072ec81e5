"""What users build: each model is a chain of stages and the walk back along it."""
