"""What both nodes are built from: lifecycle, parameters, diagnostics and a worker thread."""
