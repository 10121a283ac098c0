"""What is known before any run: where the boundaries lie, and their values."""
