_target_: sctorch.conviction.PowerLaw
exponent: 3
rho_max: 1.25
