"""The booster programme: when one person, or a cohort, should pay for another dose."""
