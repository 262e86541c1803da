# Hydra's submitit launcher, which by default would not requeue a job that timed out.
defaults:
  - submitit_slurm

max_num_timeout: 100
cpus_per_task: 4
mem_gb: 4
