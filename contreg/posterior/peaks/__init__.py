"""The peak finder: which peaks x has, and their positions, widths and areas."""
