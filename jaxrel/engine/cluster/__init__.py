"""Jobs in the background: on Slurm, or on this machine."""
