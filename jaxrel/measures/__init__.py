"""What is measured: the catalogue, and one formula for each measure."""
