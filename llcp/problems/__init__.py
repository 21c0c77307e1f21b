"""What users call: problems, their solutions, and batches of them."""
