"""The assumptions of a fit, each checked against its residuals."""
