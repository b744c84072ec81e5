"""Local natural orbital (LNO) coupled cluster, and the second order that it rests on."""
