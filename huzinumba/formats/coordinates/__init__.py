"""The file formats that hold coordinates alone, each with its reader and its writer."""
