"""Figures, the HTML report and the VTU. They read a `Result`, and change nothing."""
