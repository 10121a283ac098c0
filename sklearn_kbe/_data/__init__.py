"""Users' data, checked: names, units and transforms, there and back."""
