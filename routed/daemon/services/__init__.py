"""Prefixes that are announced only while a server behind them works.

A `health` check or a script's lease says whether each is wanted. The `announcer` then moves it into
the announcement or out of it, with its address on lo, and its `memory` outlasts a restart.
"""
