_target_: sctorch.conviction.InversePowerLaw
exponent: 3
rho_min: 0.5
