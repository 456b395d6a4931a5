"""The proof that RSP never loops, in a network of any size. docs/design/proof.md explains it.

`model` has the state and the steps, `invariant` what they preserve, and `obligations` the questions
that z3 must answer. `counterexamples` has a run that ends in a loop for each safeguard left out.
"""
