"""The JSON contract, shared by the server, the client and the command line. Nothing here does I/O.

A request travels one way: bytes (`json_text`) → fields (`schemas`) → `Problem` (`tasks`), and its
`Solution` back to JSON (`answers`).
"""
