"""Making many runs and keeping them: executors, progress and resuming, for every kind of study."""
