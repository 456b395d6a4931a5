"""The map: live on a lab, and in reports.

A `recording` keeps each router's steps in each tree, `phase` by phase, with a `route_history` of
the kernels and a `bypass_history`. `pages` puts it, a `layout`, the `focus` of each phase and the
scripts of `page/` into one self-contained file. The scripts are plain JavaScript, with no build
step: the timeline works out a *frame*, the state at one step, and the map, its labels and the route
table each draw that.
"""
