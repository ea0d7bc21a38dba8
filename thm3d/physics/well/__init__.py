"""One well: where it is open, what it exchanges with the rock, its wellbore, and how it is run."""
