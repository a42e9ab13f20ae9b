"""Opening, making and replacing files safely."""
