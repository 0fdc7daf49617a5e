"""Susceptibilities of a finished flow at any momentum. Start at susceptibility.py."""
