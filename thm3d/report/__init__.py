"""Pictures, plots and the HTML page about a run."""
