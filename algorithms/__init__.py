"""One file for each toolbox entry, and the form fields and layer styles that they share."""
