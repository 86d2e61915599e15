"""The probit with autoregressive errors (Ho and Chong 2003)."""
