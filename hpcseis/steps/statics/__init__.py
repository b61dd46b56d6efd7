"""`statics`"""
