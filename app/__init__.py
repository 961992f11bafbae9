"""The HTTP interface. `server` runs the application that `main` puts together.

It may import `index`, and reaches a store only through `Backend`. Inside it, imports go from
`routes` to `middleware` to `http`.
"""
