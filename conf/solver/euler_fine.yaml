method: euler
step: 0.01  # stable for convictions up to nearly 200
