"""Networks to simulate or to build.

`sources.load` turns a TOPOLOGY argument into a `model.Topology`, from one of the `generators`,
from TopoHub, or from a file. A file goes through four steps:

1. `files` decodes it and tells its format by its content.
2. `syntax` parses the tables, XML and YAML that several formats are written in.
3. One reader in `formats` makes a `raw` graph of it, with whatever attributes the file has.
4. `raw` decides what all formats leave open, such as names and costs.

`demands` reads and checks the traffic between the routers.

Each step either notes a decision for the user or refuses the file. None guesses in silence.
"""
