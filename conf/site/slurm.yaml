# A Slurm cluster. The figures are for each shard; null leaves the choice to Slurm.
scheduler: slurm
partition: null
account: null
qos: null
constraint: null
time: 60             # minutes, or as for sbatch: 02:30:00
memory_gb: 4
cpus: 4
gpus: 0
throttle: 100        # the most shards that run at once
max_requeues: 100    # after time-outs; pre-emption always requeues
warning_seconds: 90  # how long before the time limit a shard stops and requeues
setup: []            # shell lines that run first, such as module loads
extra: {}            # further sbatch options
merge:               # where the merge job differs; it cannot resume, so give it time
  partition: null
  time: 240
  cpus: 2
