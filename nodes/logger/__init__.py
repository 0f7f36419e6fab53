"""A day of pressures at two sites, and checks of the instrument that logs them."""
