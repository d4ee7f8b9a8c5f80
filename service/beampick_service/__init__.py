"""beampick over HTTP.

`beampick_service.client` is the public Python interface. The rest is the inside of the `beampick` command:
`wire` turns bytes into problems and solutions into bytes, `server` serves them, `cli` is the command line.
"""
