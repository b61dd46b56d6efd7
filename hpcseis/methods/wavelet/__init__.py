"""Getting the wavelet right: correlation, resampling, deconvolution, amplitudes and absorption."""
