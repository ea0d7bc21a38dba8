"""A case laid on its mesh: values, materials, boundaries and compiled forms."""
