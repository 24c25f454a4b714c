"""What a plan will tell, before any run is made: standard errors, tests and their power."""
