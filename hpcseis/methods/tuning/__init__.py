"""Trials on a sample of a survey, which choose the steps of a first job by what stacks."""
