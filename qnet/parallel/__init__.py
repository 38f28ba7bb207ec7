"""Where units of work run: in this process, in others, or on a Ray cluster."""
