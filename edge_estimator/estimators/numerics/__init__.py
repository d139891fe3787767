"""The numerical building blocks that the estimators share."""
