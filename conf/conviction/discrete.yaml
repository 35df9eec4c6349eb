_target_: sctorch.conviction.Discrete
values: [0.5, 1.5]
weights: null
