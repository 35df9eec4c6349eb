# What hydra/launcher=submitit_slurm asks for. Override any of it, as in hydra.launcher.partition=short.
defaults:
  - submitit_slurm
  - _self_

cpus_per_task: 2
mem_gb: 4
timeout_min: 240
max_num_timeout: 5  # a job that runs out of time is queued again, and resumes from its last chunk
