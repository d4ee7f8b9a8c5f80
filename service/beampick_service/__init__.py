"""beampick over HTTP.

`beampick_service.client` is the public Python interface. The rest is the inside of the `beampick` command:
`wire` turns JSON into problems and solutions into JSON, `server` serves them, and `cli` is the command line.
"""
