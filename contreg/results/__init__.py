"""What a solve hands back: solutions, their uncertainty, their peaks, and the saved format."""
