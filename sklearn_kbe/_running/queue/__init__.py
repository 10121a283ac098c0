"""A simulator that is a program elsewhere: the files that go out to it, and those that return."""
