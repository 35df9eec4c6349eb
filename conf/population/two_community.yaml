# @package _global_
# Two equal communities: one at ±phi0, the other at pi ± phi0.
defaults:
  - override /coupling: two_community

population:
  kind: two_community
  phi0: pi/4
  method: stratified
  nodes: null
