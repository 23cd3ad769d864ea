"""The proof for streams whose powers are free and affect one another: many boxes at once."""
