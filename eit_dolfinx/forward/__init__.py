"""The complete electrode model: forms, solver and Jacobians."""
