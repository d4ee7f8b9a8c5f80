"""The contract, shared by the server, the client and the command line. Nothing here does I/O.

A request travels one way: bytes (`encodings`) → fields (`schemas`) → `Problem` (`tasks`), and its `Solution`
back to a document (`answers`). A field is declared once, in `schemas`: it reaches the library, and the client
sends it (`calls`), because `beampick.Problem` or `beampick.solve` has a keyword of that name.
"""
