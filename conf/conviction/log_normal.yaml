_target_: sctorch.conviction.LogNormal
mean: 1
sigma: 0.5
