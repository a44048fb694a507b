"""What a fit tells its reader: one list of findings, laid out as text, pictures and pages."""
