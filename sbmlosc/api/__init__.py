"""The public calls and `Model`, by topic. Each call takes a model first, and is also its method.

The work is imported when it is first asked for, so that a command pays only for what it uses.
"""
