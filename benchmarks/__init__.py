"""Speed, memory and simulation studies. Run each from the top folder with ``python -m``."""
