# @package _global_
# The nodes of coupling.path, with opinions from their attributes. The keys are those of a survey.
defaults:
  - override /coupling: network

population:
  kind: nodes
  x: null  # an attribute, or a list of them for an index
  y: null  # may be left out
  topics: null  # in the place of x and y: two or more attributes or indices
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
