_target_: sctorch.FokkerPlanck
modes: null  # Fourier modes for each class; null chooses enough
