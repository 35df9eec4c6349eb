method: auto  # adaptive, but agents with a temperature take fixed steps
step: null  # of those; null is 0.05
rtol: null  # null suits the dtype
atol: null
