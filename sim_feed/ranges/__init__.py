"""From the truth to epochs of ranges."""
