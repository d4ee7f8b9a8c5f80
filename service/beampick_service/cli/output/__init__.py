"""From answers to tables, files and plots."""
