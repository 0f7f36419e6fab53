"""Times and rates, as tables of any format state them."""
