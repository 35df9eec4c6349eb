method: mobius  # stable for any conviction
step: 0.05
