"""The agents against the twin: the runs, their gaps and the verdicts."""
