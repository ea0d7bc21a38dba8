"""PETSc options, each with its reason."""

from thm3d.linalg.petsc import Options

# Extra workspace, because pivoting on the saddle point delays pivots.
DIRECT: Options = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 80}

# The published baseline. Overlap keeps it from weakening as ranks are added.
ILU: Options = {
    "pc_type": "asm",
    "pc_asm_overlap": 1,
    "sub_pc_type": "ilu",
    "sub_pc_factor_shift_type": "nonzero",
}

# Coarse problems this small are solved faster, and exactly, by factorisation on each rank.
SMALL_COARSE = 2_500
SMALL: Options = {
    "pc_type": "redundant",
    "redundant_pc_type": "lu",
    "redundant_pc_factor_shift_type": "nonzero",
    "redundant_pc_factor_zeropivot": 1e-300,  # in SI, all of a tight rock's are below the default
}

# Classical multigrid follows strong connections, so layers and flat cells cost it little.
MULTIGRID: Options = {
    "pc_type": "hypre",
    "pc_hypre_type": "boomeramg",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 6,
    "pc_hypre_boomeramg_strong_threshold": 0.25,
    "pc_hypre_boomeramg_relax_type_down": "l1scaled-SOR/Jacobi",
    "pc_hypre_boomeramg_relax_type_up": "l1scaled-SOR/Jacobi",
    "pc_hypre_boomeramg_no_CF": True,
    "pc_hypre_boomeramg_max_coarse_size": 100,
}

# For symmetric problems on which multigrid fails.
CHOLESKY: Options = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}

# A coarse problem that is only a mass matrix needs no multigrid.
MASS: Options = {"pc_type": "sor", "pc_sor_its": 2}
