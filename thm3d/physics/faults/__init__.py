"""Faults and fractures: flow and heat inside them, and contact between their walls."""
