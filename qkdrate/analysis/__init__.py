"""From statistics to a rate: the error-correction leak, decoy states and finite size."""
