"""Between a tool's parameters and a recipe, which the command line runs too."""
