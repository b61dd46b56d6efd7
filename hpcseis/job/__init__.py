"""The job file as typed, validated values."""
