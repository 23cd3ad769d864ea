"""The expression language of problem files: text to a tree, the tree to cvxpy, and back. Nothing is executed."""
