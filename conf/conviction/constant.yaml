_target_: sctorch.conviction.Constant
rho: 1
