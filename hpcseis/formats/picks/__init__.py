"""Files of picks, such as velocities and horizons."""
