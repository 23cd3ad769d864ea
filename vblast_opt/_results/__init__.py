"""A solver's answer, audited and stated in the user's terms."""
