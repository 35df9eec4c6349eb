# @package _global_
# The nodes of coupling.path, with opinions from their attributes. The keys are those of a survey.
defaults:
  - override /coupling: network

population:
  kind: nodes
  x: null  # an attribute, or a list of them for an index
  y: null  # may be left out
  scale: null
  x_scale: null
  y_scale: null
  scales: null
  weight: null
  group: null
  missing: null
  midpoint: drop  # or keep
  where: null
  exclude: null
  merge: null
  keep: null
