"""Which sites of a sample were reached, and what each stands for. Revisits need this too."""
