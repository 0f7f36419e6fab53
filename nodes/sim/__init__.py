"""Signal generators and the simulated patient."""
