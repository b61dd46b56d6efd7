"""What hpcseis stores in HDF5."""
