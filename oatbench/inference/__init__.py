"""What is inferred from a scan's positions and signals. Each result is plain data, which its caller prints and uses."""
