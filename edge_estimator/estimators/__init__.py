"""Recursive estimators, one module an algorithm. They know the Model protocol and no physics."""
