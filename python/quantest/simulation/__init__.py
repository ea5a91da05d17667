"""Signal generators and Monte Carlo sweeps."""
