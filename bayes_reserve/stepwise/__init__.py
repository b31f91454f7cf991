"""The default model on loss runs and case estimates: each claim moves in steps, from one evaluation to the next."""
