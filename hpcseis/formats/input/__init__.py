"""A job's input: from the headers of its files to traces with a geometry."""
