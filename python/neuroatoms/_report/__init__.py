"""What users look at: tables, figures and pages."""
