"""What physics offer and solvers use. It knows no equation."""
