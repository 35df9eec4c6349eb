# Later entries win: a population may choose its coupling, and an experiment may change anything.
defaults:
  - _self_
  - orientation: quadrimodal
  - conviction: constant
  - coupling: global
  - population: drawn
  - model: agents
  - solver: auto
  - experiment: simulate
  - override hydra/help: sctorch
  - override hydra/job_logging: none

K: 2  # a number, a list, or "start:stop:count" (in quotes here, or YAML reads it as one integer)
mu: 0.5  # the same; the coupling between groups, relative to that within them
temperature: 0  # the same; the strength of the noise on each agent
N: 2000
t_end: 50
kick: 1.0e-3  # lets a symmetric start leave an unstable state
seed: 0
engine: auto
device: cpu
dtype: float64
keep_states: false
keep_agents: false  # true writes agents.csv, with a row for each agent and member
ties:  # they weaken between people who disagree
  homophily: null  # from 0 to 1; null keeps them fixed
  rate: null  # null is 0.1
anchors:  # people take on part of their current opinion
  share: null  # from 0 to 1; null keeps them fixed
  rate: null  # null is 0.1
initial:
  theta: null  # one angle for all, or one for each agent; null starts at phi
  radius: 1  # |alpha|, for model=ott_antonsen or fokker_planck

hydra:
  job:
    name: sctorch
    chdir: false
  callbacks:
    collector: {_target_: sctorch.cli.main.Collector}
  output_subdir: null  # config.yaml is written with the results, so it never describes a run that failed
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  hydra_logging:
    handlers:
      console:
        stream: ext://sys.stderr
    loggers:
      matplotlib: {level: WARNING}
      fontTools: {level: ERROR}
