# @package _global_
# Any number of communities. Here: two convinced camps, and a smaller, less convinced one between them.
defaults:
  - override /coupling: block

population:
  kind: communities
  method: stratified
  nodes: null
  communities:
    - share: 0.4
      orientation: {_target_: sctorch.orientation.VonMises, kappa: 8, center: pi/4}
      conviction: {_target_: sctorch.conviction.Constant, rho: 1}
    - share: 0.4
      orientation: {_target_: sctorch.orientation.VonMises, kappa: 8, center: -3*pi/4}
      conviction: {_target_: sctorch.conviction.Constant, rho: 1}
    - share: 0.2
      orientation: {_target_: sctorch.orientation.VonMises, kappa: 2, center: 3*pi/4}
      conviction: {_target_: sctorch.conviction.Constant, rho: 0.5}
