K:
- 2
- 3
mu: 0.5
N: 4
t_end: 10000
kick: 0.001
seed: 0
engine: auto
device: cpu
dtype: float64
keep_states: false
initial:
  theta: null
  radius: 1
orientation:
  _target_: sctorch.orientation.Quadrimodal
  phi0: 0
conviction:
  _target_: sctorch.conviction.Constant
  rho: 1
coupling:
  _target_: sctorch.GlobalCoupling
population:
  kind: drawn
  method: stratified
  nodes: null
model:
  _target_: sctorch.AgentModel
solver:
  method: auto
  rtol: null
  atol: null
experiment:
  _target_: sctorch.experiments.sweep.run
  uses:
  - model
  - solver
  - t_end
  - direction
  - split
  - part
direction: independent
split: 1
part: null
