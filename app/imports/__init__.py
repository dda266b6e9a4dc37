"""Reading subscriber files, and the jobs that merge them into the list."""
