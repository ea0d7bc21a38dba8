"""What real rock adds to the isotropic, elastic solid: bedding, yield and creep."""
