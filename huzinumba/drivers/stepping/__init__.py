"""Steps in internal coordinates, for transition states, the IRC and difficult constraints."""
