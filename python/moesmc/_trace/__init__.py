"""Turning Python functions into a model file, by running them on symbols."""
