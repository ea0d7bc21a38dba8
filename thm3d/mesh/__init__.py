"""Generators, readers, groups and polytopes, and their distribution over the ranks."""
