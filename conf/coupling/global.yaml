_target_: sctorch.GlobalCoupling
