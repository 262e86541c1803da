# A Slurm partition with GPUs. A shard that finds none fails, rather than run on its CPUs.
defaults:
  - slurm

partition: gpu
memory_gb: 16
gpus: 1
throttle: 16
