"""Values with units, such as 4000 FIT. A model holds plain numbers, in its time unit."""
