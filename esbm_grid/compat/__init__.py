"""Names of earlier releases, in terms of today's code. Nothing else imports from here."""
