"""Recursive estimators, one per module. They use only the Model protocol and know no physics."""
