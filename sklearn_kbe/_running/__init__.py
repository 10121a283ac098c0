"""Running users' simulators, and going from a simulator to an emulator."""
