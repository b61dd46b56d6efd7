"""The steps that shape the wavelet and its amplitude."""
