"""The (block, combine, finish) triples that the analyses ask the engine for."""
