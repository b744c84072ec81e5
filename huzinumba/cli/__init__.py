"""The huzinumba command: arguments in, report out."""
