"""What to run and how it is run: scenarios, users' files, trials, results and sweeps."""
