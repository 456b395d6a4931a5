"""Every interleaving on small networks. docs/design/exploration.md has the model and the results.

`depths` lists `families` of `scenarios`, and a `survey` runs one `search` for each. The searched
`system` joins modelled `link`s to `routers` whose `rules` are those of the real engine.
"""
