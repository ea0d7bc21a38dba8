"""Borehole heat exchangers, and heaters with a radius: lines far thinner than the cells."""
