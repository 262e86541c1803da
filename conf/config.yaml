# The root config of `jaxrel run`. An experiment or a study file is laid over it.
defaults:
  - _self_
  - site: null
  - experiment: null
  - override hydra/job_logging: disabled

name: null          # the report's title, and the start of the default file name
description: null
targets: null       # such as ['downtime_per_year < 5 min', SIL 2]
model: null         # a bundled name or a path
constants: {}       # a list of values compares them
up: null            # for CSV and PRISM models
initial: null
durations: {}       # event: {law: ..., ...}
top: null           # for Open-PSA models: the top gate
measures: null      # default: mttf and steady_availability
properties: null    # a PRISM property file, or name: text
params: {}
grid: {}
points: null
one_at_a_time: null
sample: null
scenarios: null
times: null
levels: null        # of downtime, for downtime_exceedance
wrt: null
hessian: false
simulate: null      # such as {histories: 10000} or {precision: 0.01}
out: null           # default: results/NAME-HASH.nc
overwrite: false
chunk_size: null
memory_gb: null
device: auto        # auto, cpu or gpu
backend: auto       # auto, native or xla
method: auto        # or the method to insist on, such as squaring
compile_cache: null # a folder
shards: null
shard: null         # from 0
dtype: float64      # or float32, in the file
compress: false
dry_run: false
progress: true
study_file: null    # set by jaxrel, to name lines in messages
swept: null         # set by jaxrel: the keys that a multirun varies

hydra:
  output_subdir: null
  run:
    dir: .
  job:
    name: jaxrel
    chdir: false
  help:
    app_name: jaxrel run
    template: |
      Run a study and write its cube.

        jaxrel run experiment=NAME [overrides]
        jaxrel run study.yaml [overrides]
        jaxrel run model=mine.yaml 'measures=[mttf]' params.mu=2 out=x.nc
        jaxrel run CUBE.nc out=again.nc
        jaxrel submit study.yaml shards=N site=local|slurm|slurm_gpu [site.partition=...]

      `jaxrel list` names the experiments. --multirun runs once per value of params.mu=1,2,3;
      --cfg job prints the study without running it; --hydra-help lists Hydra's other flags.

      The keys and their values:

      $CONFIG
