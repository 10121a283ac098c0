"""From a simulator to an emulator: designing the runs, making them, fitting, and again."""
