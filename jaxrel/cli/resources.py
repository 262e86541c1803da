"""What a process takes of a machine that it shares."""

import os


def keep_to_own_share() -> None:
    """Before JAX starts. Otherwise XLA and BLAS size their thread pools by the whole node, and
    the first process on a GPU takes most of its memory."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if granted := os.environ.get("SLURM_CPUS_PER_TASK"):
        os.environ.update(
            dict.fromkeys(("NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), granted)
        )
