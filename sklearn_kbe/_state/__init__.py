"""A model as plain data, which pickles and files both hold.

``schema`` spells out today's layout, which is a promise to users. ``migrations`` brings earlier
layouts to it, and is the only place that knows them.
"""
