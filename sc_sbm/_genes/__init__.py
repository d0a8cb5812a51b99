"""Expression from positions: decoding, trends and drivers."""
