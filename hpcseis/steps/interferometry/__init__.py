"""`interferometry` and `apply_surface_functions`"""
