# @package _global_
# Estimate parameters from observations. Without a path: from a noisy run of the model itself.
defaults:
  - override /population: communities

experiment:
  _target_: sctorch.experiments.fit.run
  uses: [equations, path, parameters, elapsed, waves, t0, columns, sheet, encoding, noise, answer_noise, bounds, starts, steps, kick, seed, initial.theta]

path: null  # a table of t and r, or of t, group, x and y; with elapsed, a panel's second wave
parameters: null  # any of K, mu, matrix, conviction and kick; null is K, and mu if there is one
elapsed: null  # the time between the waves of a panel
waves: null  # [first, second], in the column columns.wave of a file with a row for each person and wave
t0: 0  # the time in the table at which the model starts
columns: {t: null, r: null, group: null, x: null, y: null, id: null, wave: null}  # the file's own names for them
sheet: null
encoding: null
noise: null  # the standard deviation of an observed number in a series; null estimates it
answer_noise: null  # that of a panel's answers, in points of the scale, or [x, y]; null estimates it
bounds: {K: null, mu: null, matrix: null, conviction: null, kick: null}  # [low, high] to search
starts: 8
steps: 100
N: 300
kick: 0
