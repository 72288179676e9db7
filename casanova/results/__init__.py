"""What classical and penalized results share: statistics, summary panels and plots."""
