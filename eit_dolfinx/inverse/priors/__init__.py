"""What is believed of the unknowns before the data is seen."""
