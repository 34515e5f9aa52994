"""From the book to the picture: site curves, their sum, and its calibration."""
