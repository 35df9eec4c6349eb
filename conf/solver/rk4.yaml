method: rk4
step: 0.05
