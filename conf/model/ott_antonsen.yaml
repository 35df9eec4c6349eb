_target_: sctorch.OttAntonsen
