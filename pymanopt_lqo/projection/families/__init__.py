"""Models whose matrices vary with parameters, and one basis for all their members."""
