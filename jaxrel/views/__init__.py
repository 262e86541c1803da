"""What people look at: tables, plots, diagrams and the report."""
