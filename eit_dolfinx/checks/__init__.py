"""Every finding about a case, its data or a fit. A check is one function on a checklist."""
