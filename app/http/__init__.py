"""The parts of a request and a reply: bodies, responses, errors, and their OpenAPI description.

It may import `index`, and no other folder of `app`.
"""
