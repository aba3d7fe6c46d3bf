"""Where stations should stand, and what each one stands for."""
