method: euler
step: 0.05
