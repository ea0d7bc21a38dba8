"""The equations, each whole in one file, and what they share."""
