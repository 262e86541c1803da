"""Long-run distributions and mean times, by eliminating states without subtraction."""
