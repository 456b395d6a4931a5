"""Evidence that routes do not loop. docs/design has the search and the proof."""
