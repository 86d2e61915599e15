"""Choice rules: from coefficients to choices."""
