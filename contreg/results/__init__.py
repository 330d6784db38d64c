"""What a solve hands back: `Solution` and `Solutions`, and their saved format."""
