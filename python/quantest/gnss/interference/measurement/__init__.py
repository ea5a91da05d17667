"""A block of samples and what is measured on it: its band, ADC, SNR and directions."""
