"""Procedure protocols and their elements."""
