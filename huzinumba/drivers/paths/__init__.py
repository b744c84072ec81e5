"""Paths over the energy surface: scans, the nudged elastic band and the IRC."""
