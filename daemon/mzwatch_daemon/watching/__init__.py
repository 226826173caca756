"""From a folder to runs that are ready: the tree, the readiness rule, and the thread that applies them."""
