"""What recorders write: SEG-2 and SEG-D, read in place and presented as SEG-Y traces."""
