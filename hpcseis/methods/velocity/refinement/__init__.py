"""Velocity and anisotropy from the residual moveout of migrated gathers. `driver` is the place to start."""
