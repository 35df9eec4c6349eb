"""What a temperature changes at rest: each class has a von Mises spread about its H, and needs no modes."""
