"""What every layer needs: checked arguments, named parameters, limits of memory, and progress."""
