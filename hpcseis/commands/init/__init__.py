"""`hpcseis init`: reads a sample of a survey, tunes a job on it, and writes the job."""
