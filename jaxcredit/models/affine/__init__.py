"""Short rate and hazard affine in a jump-diffusion (Duffie 1998, section 3)."""
