"""From a case and its mesh to coefficients, loads and the coupled system."""
