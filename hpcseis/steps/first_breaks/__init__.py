"""`first_breaks`"""
