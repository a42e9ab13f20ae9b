"""What a model learns from: each source makes pairs of noisy and clean crops."""
