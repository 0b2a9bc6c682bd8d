"""The statements that both backends run, a module for each table."""
