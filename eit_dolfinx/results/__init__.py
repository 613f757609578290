"""What a run found: the record, its folder, figures and report."""
