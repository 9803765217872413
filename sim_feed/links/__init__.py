"""Who ranges to whom, and when: the link plans."""
