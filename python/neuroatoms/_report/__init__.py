"""What users look at: figures and pages."""
