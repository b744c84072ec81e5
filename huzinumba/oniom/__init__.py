"""ONIOM (Tripathy 2023): link atoms, embedding charges, and the charge on the links."""
