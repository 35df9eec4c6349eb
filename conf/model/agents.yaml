_target_: sctorch.AgentModel
