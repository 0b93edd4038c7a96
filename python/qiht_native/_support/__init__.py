"""Checks, extras, the machine, and loading the core. Nothing here knows of sensing."""
